"""Edge lists: a table with a link in each row, or networkx's own, with its attributes in braces."""

import ast
import re
from dataclasses import replace
from typing import Any

from agent.errors import InputError, counted
from scenarios import limits
from scenarios.graphs.attributes import read_titles, words_of
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts, doubts_about_unit
from scenarios.tables.delimited import read_table
from scenarios.tables.ids import whole_id
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import Table
from scenarios.tables.text import OPENING_CHARACTERS

# The headings of a link's ends, the plainest first.
_PLAIN_SOURCES = ("source", "from", "src", "sender")
_SOURCES = (*_PLAIN_SOURCES, "origin", "start", "tail", "tx", "fbus", "f", "u", "i", "1", "a")
_TARGETS = (
    "target", "to", "dst", "dest", "destination", "receiver", "end", "head", "rx", "tbus", "t", "v", "j", "2", "b",
)  # fmt: skip
_THINGS = ("id", "node", "nodes", "agent", "bus", "vertex", "name", "n")  # as in "From Node"
_COORDINATES = (({"x"}, {"y"}), ({"lat", "latitude"}, {"lon", "lng", "long", "longitude"}), ({"easting"}, {"northing"}))
_NAME = r"(\([^()]*\)|[^\s,;]+)"
_BRACED = re.compile(rf"\s*{_NAME}[\s,;]+{_NAME}[\s,;]+(\{{.*\}})\s*")
ROOM_FOR_TITLES = 100  # rows beyond the limit on links
LONGEST_AGENT_LIKE_HEADING = 5  # characters
LONGEST_ATTRIBUTES = 10_000  # characters


def read(text: str) -> Listing:
    rows = len(re.findall(r"(?m)^[^\w\n#%]*\w", text))
    if rows > limits.LINKS + ROOM_FOR_TITLES:
        check_counts(0, rows)
    return _read_braced(text) if has_braces(text) else _from_table(_read_table(text))


def has_braces(text: str) -> bool:
    """Whether its first link ends in attributes, as networkx writes them."""
    lines = text[:OPENING_CHARACTERS].split("\n")
    first = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    return first.rstrip().endswith("}") and bool(re.search(r"\{(\}|['\"]\w)", first))


def is_header(cells: list[str]) -> bool:
    return _end_columns(cells) is not None


def _end_columns(cells: list[str]) -> tuple[int, int] | None:
    """The columns of source and target. Where several could be, the plainest names win."""
    names = list(map(_as_end_name, cells))
    source = next((name for name in _SOURCES if name in names), None)
    target = next((name for name in _TARGETS if name in names), None)
    if source is None or target is None:
        return None
    return names.index(source), names.index(target)


def _as_end_name(heading: str) -> str:
    """The one word that tells which end it is: "from" of "From Node", and "1" of "node1" or of R's "V1"."""
    words = [word for word in words_of(heading) if word not in _THINGS]
    if words in (["v", "1"], ["v", "2"]):
        return words[1]
    return words[0] if len(words) == 1 and not looks_numeric(heading) else ""


def _read_table(text: str) -> Table:
    """A row is the header only if its names are not agents, which would turn up again: u,v may be a link."""

    def recurs(cell: str) -> bool:
        as_a_whole_cell = rf"(?<![^\s,;|\"]){re.escape(cell)}(?![^\s,;|\"])"
        return len(cell) <= LONGEST_AGENT_LIKE_HEADING and len(re.findall(as_a_whole_cell, text)) > 1

    def heads_the_table(cells: list[str]) -> bool:
        ends = _end_columns(cells)
        if ends is None:
            return False
        is_plain = words_of(cells[ends[0]])[0] in _PLAIN_SOURCES
        return is_plain or not any(recurs(cells[end]) for end in ends)

    table = read_table(text, heads_the_table)
    if table.header:
        return table
    if _holds_positions(table):
        raise InputError(
            "it seems to hold the agents' positions, and not their links. List the links, a row for each, headed "
            "source,target. If these are links, give them that heading."
        )
    return _with_unknown_header(table)


def _holds_positions(table: Table) -> bool:
    """By its headings, or else by a second column of fractions beside ids that are whole and never repeat."""
    first_words = {word for cell in table.rows[0][1] for word in words_of(cell)}
    if table.width >= 3 and any(first_words & one and first_words & other for one, other in _COORDINATES):
        return True
    if table.width not in (3, 4):
        return False
    ids, second = (table.cells(column)[1:] for column in (0, 1))
    has_fractions = all(map(looks_numeric, second)) and any(map(_is_fraction, second))
    return has_fractions and len(set(ids)) == len(ids) and not any(map(_is_fraction, ids))


def _is_fraction(cell: str) -> bool:
    return not whole_id(cell).isdecimal()


def _with_unknown_header(table: Table) -> Table:
    """A first row of words that name no agent is a header, in whatever language."""
    if table.width < 2 or len(table.rows) < 3:
        return table
    (line, first), *rest = table.rows
    first_column = 0 if first[0] else 1  # an empty corner stands over the rows' numbers
    names = first[first_column:]
    in_the_body = {cell for _, cells in rest for cell in cells}
    if any(map(looks_numeric, names)) or not in_the_body.isdisjoint(names[:2]):
        return table
    table = replace(table, rows=rest, first_line=line + 1).keeping(range(first_column, table.width))
    note = f"row {line} was read as a header, with '{names[0]}' as the source and '{names[1]}' as the target"
    return replace(table, header=["source", "target", *names[2:]]).noting(note)


def _from_table(table: Table) -> Listing:
    if table.header is None:
        table = _with_assumed_header(table)
    header = table.header or []
    ends = _end_columns(header) or (0, 1)
    if repeated := [title for title in header if title and header.count(title) > 1]:
        raise InputError(f"two columns are named '{repeated[0]}'. Keep one.")
    unused = {title or f"column {column + 1}": column for column, title in enumerate(header) if column not in ends}

    notes = list(table.notes)
    settings = {}
    for title, reading in read_titles(unused, strict=True).items():
        column = unused.pop(title)
        values = table.numbers(column, reading.units).tolist()
        bare = [value for value, cell in zip(values, table.cells(column), strict=True) if cell[-1].isdigit()]
        notes += doubts_about_unit(title, reading, bare)
        # The values are in seconds by now, and the name says so.
        settings[f"{reading.setting}_s" if "ms" in reading.units else reading.setting] = values
    both_ways = _take_directions(table, unused)

    sources, targets = (table.texts(column) for column in ends)
    if all(whole_id(cell).isdecimal() for cell in (*sources, *targets)):
        sources = list(map(whole_id, sources))
        targets = list(map(whole_id, targets))
    links = []
    for row, (line, _) in enumerate(table.rows):
        attributes = {name: column[row] for name, column in settings.items()}
        links.append(Link(sources[row], targets[row], attributes, both_ways[row], f"row {line}"))
    listed = Listing(links, notes=notes, use=table.use_of(set(range(table.width)) - set(unused.values())))
    listed.unused.update({("link", title): len(links) for title in unused})
    return listed


def _take_directions(table: Table, unused: dict[str, int]) -> list[bool]:
    """Whether each link runs both ways, by Gephi's column Type. That column is then no longer `unused`."""
    for title, column in unused.items():
        kinds = [cell.lower() for cell in table.cells(column)]
        if title.lower() == "type" and set(kinds) <= {"directed", "undirected", "mutual"}:
            del unused[title]
            return [kind != "directed" for kind in kinds]
    return [False] * len(table.rows)


def _with_assumed_header(table: Table) -> Table:
    if table.width == 2:
        return replace(table, header=["source", "target"])
    if table.width == 3:
        note = "there is no header, so the third column was read as the weight. If it is not, add a header"
        return replace(table, header=["source", "target", "weight"]).noting(note)
    raise InputError(
        f"row {table.rows[0][0]}: there is no header, and {table.width} column(s) could mean anything. "
        "Add a first row such as: source,target,weight,delay"
    )


def _read_braced(text: str) -> Listing:
    listed = Listing([])
    comments = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith("#"):
            comments += 1
        elif line.strip():
            parts = _BRACED.fullmatch(line)
            attributes = _attributes(parts[3]) if parts else None
            if parts is None or attributes is None:
                raise InputError(
                    f"row {number}: this is not two names and plain attributes in braces, as networkx writes a link. "
                    "If the names hold spaces, save it with write_graphml."
                )
            listed.links.append(Link(parts[1], parts[2], attributes, place=f"row {number}"))
    if comments:
        listed.notes.append(f"{counted(comments, 'row')} skipped as a comment")
    return listed


def _attributes(text: str) -> dict[str, Any] | None:
    """Only literals are read. Nothing is run."""
    if len(text) >= LONGEST_ATTRIBUTES:
        return None
    without_numpy = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # np.float64(2.0) is 2.0
    try:
        value = ast.literal_eval(without_numpy)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, dict) else None


FORMAT = GraphFormat("edges", suffixes=(), recognises=lambda _: False, read=read)
