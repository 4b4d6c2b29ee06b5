"""Text that stays text when a CSV file is opened in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# A formula, or something that would be read as a number or a date and shown otherwise: 007, 1e3, 3/4.
_CHANGES = re.compile(r"[=+\-@'\t\r]|(?!(0|[1-9]\d{0,14})$)[\d.][\d.,/:eE%+\- ]*$")


def as_text(text: str) -> str:
    return f"'{text}" if _CHANGES.match(text) else text


def byte_order_mark(texts: Iterable[str]) -> str:
    """Excel needs one to read UTF-8. Other readers stumble on it, so plain ASCII goes without."""
    return "" if all(text.isascii() for text in texts) else "\ufeff"


def header_line(names: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_text, names))
    return byte_order_mark(names) + line.getvalue()
