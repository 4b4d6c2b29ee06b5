"""Pajek's .net. networkx reads the two-way *Edges after *Arcs as one-way, as Pajek itself writes them."""

import itertools
import re
from typing import NamedTuple

from agent.errors import InputError, counted
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts, named_by_label
from scenarios.tables.quantities import looks_numeric

_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


class _Line(NamedTuple):
    place: str
    words: list[str]


class _Section(NamedTuple):
    heading: _Line  # such as *Vertices 5
    lines: list[_Line]

    @property
    def kind(self) -> str:
        return self.heading.words[0].lower()


def read(text: str) -> Listing:
    listed = Listing([])
    labels: dict[str, str] = {}  # by vertex number
    looks: dict[str, dict[str, object]] = {}  # likewise
    skipped_rows = 0
    sections = _first_network(_sections(text), listed.notes)
    for section in sections:
        if section.kind == "*vertices" and not labels:  # a later one belongs to a partition or a vector
            labels = _numbered(section.heading.words, section.heading.place)
            for place, (number, *rest) in section.lines:
                labels[_vertex(number, labels, place)] = rest[0] if rest else number
                numbers = list(itertools.takewhile(looks_numeric, rest[1:]))
                looks[number] = {"position": numbers} if numbers else {}
                looks[number] |= {"shape": "yes"} if rest[1 + len(numbers) :] else {}
        elif section.kind in _LINKS:
            for row, (place, words) in enumerate(section.lines, start=1):
                listed.links += _links(section.kind, row, words, labels, place)
                check_counts(0, len(listed.links))
        else:
            skipped_rows += len(section.lines)
    if skipped_rows:
        listed.notes.append(f"{counted(skipped_rows, 'row')} skipped, outside the vertices and links")
    relations = {word for section in sections for word in section.heading.words[1:2] if word.startswith(":")}
    if len(relations) > 1:
        listed.notes.append(f"its {len(relations)} relations were read as one network")
    names = named_by_label(labels, listed.notes)
    listed.nodes = list(names.values())
    for number, attributes in looks.items():
        listed.describe(names[number], attributes)
    listed.links = [link._replace(source=names[link.source], target=names[link.target]) for link in listed.links]
    return listed


def _sections(text: str) -> list[_Section]:
    sections = [_Section(_Line("", ["before any heading"]), [])]
    for number, text_line in enumerate(text.split("\n"), start=1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', text_line)]
        if not words or words[0].startswith("%"):
            continue
        line = _Line(f"row {number}", words)
        if text_line.lstrip().startswith("*"):
            sections.append(_Section(line, []))
        else:
            sections[-1].lines.append(line)
    return sections


def _first_network(sections: list[_Section], notes: list[str]) -> list[_Section]:
    """A project can hold several networks. Each has its own *Vertices, followed at once by its links."""
    kinds = [section.kind for section in sections]
    starts = [index for index, kind in enumerate(kinds[:-1]) if kind == "*vertices" and kinds[index + 1] in _LINKS]
    if len(starts) < 2:
        return sections
    notes.append(f"only the first of its {len(starts)} networks was read. To use another, save it as a file of its own")
    return sections[: starts[1]]


def _numbered(words: list[str], place: str) -> dict[str, str]:
    if not (words[1:] and words[1].isascii() and words[1].isdecimal() and len(words[1]) < 19):
        raise InputError(f"{place}: *Vertices has no count. Write it as in *Vertices 5.")
    check_counts(int(words[1]), 0)
    return {str(number): str(number) for number in range(1, int(words[1]) + 1)}


def _vertex(word: str, labels: dict[str, str], place: str) -> str:
    if word not in labels:
        raise InputError(f"{place}: there is no vertex '{word[:40]}'. Pajek numbers them from 1 to {len(labels)}.")
    return word


def _links(section: str, row: int, words: list[str], labels: dict[str, str], place: str) -> list[Link]:
    both_ways = section.startswith("*edges")
    if section == "*matrix":  # in Pajek a row is a sender
        if len(words) != len(labels) or row > len(labels):
            raise InputError(f"{place}: the matrix is not {len(labels)} by {len(labels)}. Give each vertex a row.")
        cells = ((target, cell) for target, cell in zip(labels, words, strict=True) if cell.strip("0.") or not cell)
        return [Link(str(row), target, {"weight": cell}, False, place) for target, cell in cells]
    source = _vertex(words[0], labels, place)
    if section.endswith("list"):
        return [Link(source, _vertex(word, labels, place), {}, both_ways, place) for word in words[1:]]
    if len(words) < 2:
        raise InputError(f"{place}: the link has no target. Give two vertices, and then any weight.")
    rest = ["weight", *words[2:]] if words[2:] and looks_numeric(words[2]) else words[2:]
    attributes = dict(zip(rest[::2], [*rest[1::2], "yes"], strict=False))
    return [Link(source, _vertex(words[1], labels, place), attributes, both_ways, place)]


FORMAT = GraphFormat("pajek", (".net", ".paj"), re.compile(r"(?im)^\s*\*vertices\b").search, read)
