"""Rows of data: which columns are the features, the target and the owner."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted, join_some, suggest
from scenarios import limits
from scenarios.tables.contents import NOT_AVAILABLE, content_of, gaps_among, without_gaps
from scenarios.tables.delimited import read_grid, read_table
from scenarios.tables.headings import take_apart
from scenarios.tables.libsvm import is_libsvm, read_libsvm
from scenarios.tables.quantities import looks_numeric, parse_quantity
from scenarios.tables.table import AmbiguousCell, Table, TableUse
from scenarios.tables.text import OPENING_CHARACTERS, decode, guess_note
from scenarios.tables.totals import Totals, without_totals

MOST_NAMES_LISTED = 30  # of a file's columns, in a message
_ROW_ID = re.compile(r"(.*[ _.])?(id|index|idx|row|no\.?|#)|level_0")
_OTHER_FORMATS = {
    r"(?im)^@relation\b": "Weka's ARFF format",
    r"\A\s*[\[{]\s*[\[{\"]": "JSON",
    r"\A\s*<[?!a-zA-Z]": "XML or a web page",
    r"\A%%MatrixMarket": "Matrix Market",
}


@dataclass(frozen=True)
class Columns:
    """Which columns to read, each by name or by number from 1, and how."""

    target: str | None = None
    features: tuple[str, ...] | None = None
    drop: tuple[str, ...] = ()
    wants_target: bool = False
    labels: bool = False  # the target holds classes, and is kept as text
    skip_missing: bool = False
    decimal_mark: str | None = None
    totals: Totals = None
    fixed: bool = False  # the cost names its features itself, so the user cannot choose others
    optional: tuple[str, ...] = ()  # those of its features that the file may lack
    other_headings: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by which a column may go, in lower-case letters


@dataclass(frozen=True)
class Dataset:
    data: Array  # (rows, features)
    names: tuple[str, ...]
    target: Array | None = None
    owners: tuple[tuple[int, str], ...] | None = None  # the line and the `agent` cell of each row
    notes: tuple[str, ...] = ()
    sparse: bool = False  # further features may exist, which are zero in all these rows
    unread: tuple[str, ...] = ()  # the columns that are neither among `features` nor dropped
    unread_figures: tuple[str, ...] = ()  # those of them that hold numbers, dates or times
    headings: tuple[str, ...] = ()  # of the features as the file has them, if it has a header
    target_heading: str = ""
    use: TableUse | None = None  # of the file, if it is a table

    def rows(self, numbers: Array) -> "Dataset":
        return replace(self, data=self.data[numbers], target=None if self.target is None else self.target[numbers])


@lru_cache(maxsize=16)
def read_dataset(name: str, content: bytes, encoding: str | None, columns: Columns) -> Dataset:
    text, guessed_encoding = decode(content, encoding)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.search(pattern, text[:OPENING_CHARACTERS]):
            raise InputError(f"this is {kind}, which is not read as data. Save it as CSV, such as with pandas' to_csv.")
    try:
        dataset = _from_libsvm(text, columns) if is_libsvm(text) else _from_table(_read_table(text, columns), columns)
    except AmbiguousCell as error:
        raise InputError(f'{error} Or name the decimal mark in the cost\'s table: decimal = "," or ".".') from None
    notes = (*guess_note(name, guessed_encoding), *(f"{name}: {note}." for note in dataset.notes))
    return replace(dataset, notes=notes, use=dataset.use and dataset.use._replace(encoding=encoding))


def _from_libsvm(text: str, columns: Columns) -> Dataset:
    data, names, labels, notes = read_libsvm(text)
    chosen = _choose(names, list(range(len(names))), columns)
    if not columns.wants_target:
        notes.append(f"the labels of its {counted(len(labels), 'row')} were not used")
    elif columns.target not in (None, "1"):
        notes.append(f"target = {columns.target} was not used, since a row of LIBSVM begins with its target")
    return Dataset(
        data[:, chosen],
        tuple(names[column] for column in chosen),
        target=np.array(labels, dtype=str if columns.labels else float) if columns.wants_target else None,
        notes=tuple(notes),
        sparse=len(chosen) == len(names),
    )


def _read_table(text: str, columns: Columns) -> Table:
    """The header is the row that names the target, if there is one: a title can look like a header too."""
    read = partial(read_table, text, decimal_mark=columns.decimal_mark, keeps_totals=True)
    if re.match(r"[,;\t]0[,;\t\n]", text):  # pandas' numbered header, over its row numbers
        grid = read_grid(text, lambda cells: cells[:2] == ["", "0"], columns.decimal_mark, keeps_totals=True)
        if grid.header == ["", *map(str, range(grid.width - 1))]:
            note = "row 1 and column 1 skipped, as they only number the others. Columns count from 1 after that"
            return replace(grid.keeping(range(1, grid.width)), header=None).noting(note)

    target = (columns.target or "").casefold()
    if not target or target.isdecimal():
        return _without_numbered_header(read(_is_header))

    def names_target(cells: list[str]) -> bool:
        return target in map(str.casefold, cells)

    with suppress(InputError):
        table = read(names_target)
        if table.header:
            return table
    return read(lambda cells: _is_header(cells) or names_target(cells))


def _is_header(cells: list[str]) -> bool:
    """Words only, or a column that can only be a name. A row of data with one bad cell is neither."""
    filled = [cell for cell in cells if cell]
    if filled and filled[0].lower() in ("nan", "na", "n/a", "inf", "null"):
        return False
    return not any(map(looks_numeric, filled)) or any(cell.lower() == "agent" for cell in filled)


def _without_numbered_header(table: Table) -> Table:
    """pandas calls unnamed columns 0, 1, 2. One or two such numbers may as well be data, unless the rest is floats."""
    (line, first), *rest = table.rows
    if table.header or not rest or first != list(map(str, range(table.width))):
        return table
    has_whole_numbers = any(cell.lstrip("-").isdecimal() for _, cells in rest for cell in cells)
    if table.width > 2 or not has_whole_numbers:
        note = f"1 row skipped as a header that numbers the columns: row {line}. Here columns count from 1"
        return replace(table, rows=rest, first_line=line + 1).noting(note)
    return table.noting(f"row {line} ({','.join(first)}) was read as data. If it is a header, delete it")


def _from_table(table: Table, columns: Columns) -> Dataset:
    titles = table.header or [""] * table.width
    names = [title or f"column {number}" for number, title in enumerate(titles, start=1)]
    if columns.other_headings:
        names, columns = _under_their_own_names(names, columns)
    if columns.wants_target and columns.target is None:
        choices = join_some(names, MOST_NAMES_LISTED)
        raise InputError(f"the cost needs the key 'target', the column to predict. Choose from: {choices}.")
    target = None if columns.target is None else _find(columns.target, names, "the target")
    owner = _find("agent", names, "the owner") if "agent" in map(str.casefold, names) else None
    if columns.fixed:
        _require(columns.features or (), names)
    for key in columns.features or ():
        if _find(key, names, "features") in (target, owner):
            raise InputError(f"column '{key}' is the target or the agent, so it cannot be in features. Remove it.")

    available = [column for column in range(table.width) if column not in (target, owner)]
    chosen = _choose(names, available, columns)
    unread = [column for column in _choose(names, available, Columns(drop=columns.drop)) if column not in chosen]
    plain = table.plain_numbers(chosen)
    if columns.features is None:
        table, chosen = _review_features(table, names, chosen, known_numbers=set(plain))
    if not chosen:
        raise InputError("there is no column of numbers. Add at least one beside the agent and the target.")
    limits.at_most(len(chosen), limits.DIMENSION, "columns", "Choose fewer, with features.")

    rows_before = len(table.rows)
    summable = chosen if target is None else [*chosen, target]
    table = without_totals(table, summable, columns.totals, plain | table.plain_numbers(summable[-2:]))
    use = table.use_of([*summable] if owner is None else [*summable, owner])

    skip = columns.skip_missing
    gaps = {column: gaps_among("numbers", skip=skip) for column in chosen if column not in plain}
    if target is not None:
        gaps[target] = gaps_among("labels" if columns.labels else "numbers", skip=skip)
    if owner is not None:
        gaps[owner] = gaps_among("ids", skip=skip)
    table = without_gaps(table, gaps, skip=skip, droppable=() if columns.fixed else chosen)
    if len(table.rows) < rows_before:
        plain = table.plain_numbers(chosen)

    targets = None
    if target is not None:
        if columns.labels:
            _refuse_missing_labels(table, target)
        targets = _labels(table, target) if columns.labels else table.numbers(target)
    return Dataset(
        np.column_stack([plain[column] if column in plain else table.numbers(column) for column in chosen]),
        tuple(names[column] for column in chosen),
        targets,
        owners=None if owner is None else tuple((line, cells[owner]) for line, cells in table.rows),
        notes=tuple(table.notes),
        unread=tuple(names[column] for column in unread),
        unread_figures=tuple(names[column] for column in unread if content_of(table.cells(column)) != "words"),
        headings=tuple(titles[column] for column in chosen) if table.header else (),
        target_heading="" if target is None else titles[target],
        use=use,
    )


def _under_their_own_names(names: list[str], columns: Columns) -> tuple[list[str], Columns]:
    """A heading such as "P_min (MW)" becomes the name that the cost knows. Absent optional columns are given up."""
    names = list(names)
    letters = [re.sub(r"\(.*|\[.*|[\W_]", "", take_apart(name).key) for name in names]
    dropped = {_find(key, names, "drop") for key in columns.drop if _named(key, names) or key.isdecimal()}
    for name, others in columns.other_headings:
        matches = (column for each in (name, *others) for column, own in enumerate(letters) if own == each)
        if not _named(name, names) and (column := next(matches, None)) is not None and column not in dropped:
            names[column] = name
    features = tuple(key for key in columns.features or () if key not in columns.optional or _named(key, names))
    return names, replace(columns, features=features)


def _require(needed: Sequence[str], names: Sequence[str]) -> None:
    """Refuses a table that lacks a column which the cost reads by name."""
    absent = [key for key in needed if not _named(key, names) and not key.isdecimal()]
    if absent:
        raise InputError(
            f"there is no column '{absent[0]}'. The cost needs {join_some(needed)}, "
            f"and the file has {join_some(names, MOST_NAMES_LISTED)}. Add or rename a column."
        )


def _choose(names: Sequence[str], available: list[int], columns: Columns) -> list[int]:
    """The columns that `features` and `drop` leave of those available."""
    if columns.features is not None:
        available = [_find(key, names, "features") for key in columns.features]
        if len(set(available)) < len(available):
            raise InputError("features names a column twice. Keep one.")
    dropped = {_find(key, names, "drop") for key in columns.drop}
    chosen = [column for column in available if column not in dropped]
    if available and not chosen:
        raise InputError("drop leaves no feature. Keep at least one.")
    return chosen


def _named(key: str, names: Sequence[str]) -> list[int]:
    """The columns of that name, in any letter case unless one has that very case."""
    exact = [column for column, name in enumerate(names) if name == key]
    return exact or [column for column, name in enumerate(names) if name.casefold() == key.casefold()]


def _find(key: str, names: Sequence[str], use: str) -> int:
    """The one column of that name, or else of that number."""
    matches = _named(key, names)
    if len(matches) > 1:
        raise InputError(f"two columns are named '{key}'. Rename one.")
    if matches:
        return matches[0]
    if key.isdecimal() and 1 <= int(key) <= len(names):
        return int(key) - 1
    fix = f"Columns count from 1 to {len(names)}." if key.isdecimal() else suggest(key, names)
    raise InputError(f"there is no column '{key}' for {use}. {fix}")


def _review_features(
    table: Table, names: list[str], chosen: list[int], known_numbers: set[int]
) -> tuple[Table, list[int]]:
    """Where nobody chose the columns by name, it leaves out words and dates, and refuses what may be row numbers."""
    contents = {column: "numbers" if column in known_numbers else content_of(table.cells(column)) for column in chosen}
    for content, reason in (("words", "holds no numbers"), ("dates", "holds dates or times, which are no numbers")):
        if skipped := [column for column in chosen if contents[column] == content]:
            which = [f"column {column + 1} ({names[column]})" if table.header else names[column] for column in skipped]
            table = table.noting(f"{counted(len(skipped), 'column')} not used: {join_some(which)} {reason}")
    chosen = [column for column in chosen if contents[column] == "numbers"]
    for column in chosen:
        if _ROW_ID.fullmatch(names[column].casefold()) and all(map(str.isdecimal, filter(None, table.cells(column)))):
            raise InputError(
                f"the column '{names[column]}' may only number the rows, or may be a feature. In the cost's table, "
                f'set drop = ["{names[column]}"], or list it with the others under features.'
            )
    return table, chosen


def _refuse_missing_labels(table: Table, column: int) -> None:
    for line, cells in table.rows:
        if cells[column].lower() in NOT_AVAILABLE:
            raise InputError(
                f"{table.place(line, column)}: {cells[column]!r} may mark a missing label, or may be one. "
                'Set missing = "skip" in the cost\'s table, or give that class another name.'
            )


def _labels(table: Table, column: int) -> Array:
    texts = table.texts(column)
    return table.numbers(column).astype(str) if all(map(looks_numeric, texts)) else np.array(texts)


def label_key(label: str) -> float | str:
    """So that 1, +1 and 1.0 are one class, as are Yes and yes."""
    try:
        return parse_quantity(label, mark=".")
    except ValueError:
        return label.casefold()
