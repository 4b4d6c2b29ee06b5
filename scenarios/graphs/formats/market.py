"""Matrix Market, parsed by scipy."""

import io
import re

from agent.errors import InputError
from scenarios.graphs.formats.matrix import check_shape, from_matrix
from scenarios.graphs.listing import GraphFormat, Listing, check_counts

_BANNER = re.compile(r"(?i)\s*%+matrixmarket")
_ENTRY = {"pattern": "", "integer": r"[+-]?\d+", "real": r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"}


def read(text: str) -> Listing:
    from scipy.io import mminfo, mmread  # slow to import

    text = _as_scipy_reads(text)
    try:
        rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(text.encode()))
        check_shape(rows, columns)
        check_counts(rows, entries - rows if layout == "coordinate" else 0)
        _check_entries(text, layout, field)
        return from_matrix(mmread(io.BytesIO(text.encode())))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not valid Matrix Market ({str(error).rstrip('.')}). Export it again.") from None


def _as_scipy_reads(text: str) -> str:
    """It wants the banner first and in its own letter case, a last line end, and 1.5E+02 for Fortran's 1.5D+02."""
    text = _BANNER.sub("%%MatrixMarket", text.replace("\N{NO-BREAK SPACE}", " "), count=1)
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "E", text)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) + "\n"  # blanks separate the numbers, so a comma is a decimal one


def _check_entries(text: str, layout: str, field: str) -> None:
    """scipy reads as much of a line as makes a number, and drops the rest without a word."""
    indices = [r"\d+", r"\d+"] if layout == "coordinate" else []
    expected = re.compile(r"\s+".join(filter(None, [*indices, _ENTRY.get(field, _ENTRY["real"])])))
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1)]
    _sizes, *entries = [(number, line) for number, line in lines if line and not line.startswith("%")]
    for number, line in entries:
        if not expected.fullmatch(line):
            raise InputError(
                f"row {number}: {line[:40]!r} is not an entry of a {layout} {field} matrix, which the first line "
                "says that this is. Correct one of the two."
            )


FORMAT = GraphFormat("mtx", suffixes=(".mtx",), recognises=_BANNER.match, read=read)
