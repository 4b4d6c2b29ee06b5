"""LIBSVM's sparse format: a label, then index:value for each feature that is not zero."""

import math
import re

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted
from scenarios import limits

CHARACTERS_TO_SNIFF = 2**20
LINES_TO_SNIFF = 20
_LINE = re.compile(r"^[ \t]*[-+]?[\d.][-+\d.,eE]*(?:[ \t]+(?:qid|\d+):[-+\d.eE]+)+[ \t]*(?:#.*)?$", re.MULTILINE)


def is_libsvm(text: str) -> bool:
    """A line may be all zeros, so one of the first must have a feature. A time of day is no feature."""
    lines = text[:CHARACTERS_TO_SNIFF].split("\n", LINES_TO_SNIFF)[:LINES_TO_SNIFF]
    opening = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    return any(map(_LINE.match, opening)) and all(re.match(r"\s*[-+]?[\d.]", line) for line in opening)


def read_libsvm(text: str) -> tuple[Array, list[str], list[str], list[str]]:
    """The features, their names, the labels, and notes. Indices count from 1, or from 0 where that occurs."""
    labels = []
    queries = 0
    entries: dict[tuple[int, int], float] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if not (words := line.partition("#")[0].split()):
            continue
        labels.append(_label(words[0], number))
        for word in words[1:]:
            if word.startswith("qid:"):
                queries += 1
                continue
            index, value = _entry(word, number)
            if (len(labels) - 1, index) in entries:
                raise InputError(f"row {number}: feature {index} is given twice. Keep one.")
            entries[len(labels) - 1, index] = value
    if not entries:
        raise InputError("no row has a feature. Write them as index:value after the label.")
    rows, indices = np.array(list(entries)).T
    first = min(1, indices.min())
    width = indices.max() + 1 - first
    limits.at_most(width, limits.DIMENSION, "features", "Keep fewer.")
    limits.at_most(len(labels) * width, limits.DATA_NUMBERS, "numbers, with the zeros filled in,", "Use fewer rows.")
    data = np.zeros((len(labels), width))
    data[rows, indices - first] = list(entries.values())
    notes = [f"the qid of {counted(queries, 'row')} was not used"] if queries else []
    return data, [f"feature {index}" for index in range(first, first + width)], labels, notes


def _label(word: str, line: int) -> str:
    if not math.isfinite(_number(word)):
        raise InputError(f"row {line}: {word[:40]!r} is not one label. Begin each row of LIBSVM with one number.")
    return word


def _entry(word: str, line: int) -> tuple[int, float]:
    index, _, value = word.partition(":")
    if not (index.isascii() and index.isdecimal() and math.isfinite(_number(value))):
        raise InputError(f"row {line}: {word[:40]!r} is not a feature of LIBSVM. Write it as index:value, as in 3:0.5.")
    if len(index) > 9 or int(index) > limits.DIMENSION:
        raise InputError(
            f"row {line}: the index {index[:20]} is past the limit of {limits.DIMENSION:,} on the dimension. "
            "Keep fewer features."
        )
    return int(index), float(value)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
