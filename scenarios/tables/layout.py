"""Which rows of a file are its title, its header and its body."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import Row

ROWS_TO_SNIFF = 200
COMMENT_MARKS = ("#", "%")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NAME\?|[A-Z/0]+!|#+)")  # such as #DIV/0!

IsHeader: TypeAlias = Callable[[list[str]], bool]


class TableParts(NamedTuple):
    titles: list[Row]
    header: list[str] | None
    body: list[Row]


def find_layout(rows: list[Row], is_header: IsHeader) -> TableParts:
    opening = [cells for _, cells in rows[:ROWS_TO_SNIFF]]
    width = usual_width(rows[:ROWS_TO_SNIFF])
    if _names_rows_unheaded(opening, is_header):
        return TableParts([], ["", *opening[0]], rows[1:])
    start = _find_header(opening, width, is_header)
    if start is None:
        start = _count_titles(opening, width)
    if not is_header(opening[start]):
        return TableParts(rows[:start], None, rows[start:])
    first, *rest = opening[start]
    # numpy writes its header as a comment.
    header = rest if first in COMMENT_MARKS and len(rest) == width else [first.lstrip("# "), *rest]
    return TableParts(rows[:start], header, rows[start + 1 :])


def is_comment(cells: list[str]) -> bool:
    """A row of numbers that begins with a spreadsheet's error is not one."""
    error = _SPREADSHEET_ERROR.fullmatch(cells[0]) and (any(map(looks_numeric, cells)) or cells[0][1] != "#")
    return cells[0].startswith(COMMENT_MARKS) and not error


def usual_width(rows: list[Row]) -> int:
    counts = Counter(len(cells) for _, cells in rows if not cells[0].startswith(COMMENT_MARKS))
    return max(counts, key=lambda width: (counts[width], width), default=len(rows[-1][1]))


def _names_rows_unheaded(opening: list[list[str]], is_header: IsHeader) -> bool:
    """R's write.table gives the rows' numbers no heading at all, so that the header is one cell short."""
    header, *body = opening
    names = [cells[0] for cells in body]
    numbered = len(set(names)) == len(names) > 0 and (all(map(str.isdecimal, names)) or names == header)
    short = all(len(cells) == len(header) + 1 for cells in body)
    return numbered and short and len(header) > 1 and is_header(header) and not header[0].startswith(COMMENT_MARKS)


def _find_header(opening: list[list[str]], width: int, is_header: IsHeader) -> int | None:
    """Gives the row that fits the width best, of those that could be the header before the numbers begin."""
    best = None
    for row, cells in enumerate(opening[:-1]):
        if len(cells) < width:
            continue
        if is_header(cells):
            # Above a single column a title looks like a header, and comes first.
            if best is None or width == 1 or len(cells) < len(opening[best]):
                best = row
        elif any(map(looks_numeric, cells)) and not cells[0].startswith(COMMENT_MARKS):
            header_follows = any(map(is_header, opening[row + 1 : row + 3]))
            if best is not None or (len(cells) == width and not header_follows):
                break
    has_numbers_above = best is not None and any(all(map(looks_numeric, cells)) for cells in opening[:best])
    return None if has_numbers_above else best


def _count_titles(opening: list[list[str]], width: int) -> int:
    def is_title(cells: list[str]) -> bool:
        return is_comment(cells) or (len(cells) == 1 < width and not looks_numeric(cells[0]))

    return len(list(itertools.takewhile(is_title, opening[:-1])))
