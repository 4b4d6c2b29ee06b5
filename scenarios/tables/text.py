"""Bytes to text, however the file was saved."""

import codecs
import re
import unicodedata
from pathlib import Path

from agent.errors import InputError

OPENING_CHARACTERS = 2**16  # of a file, which are enough to tell its format by

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): (
        "a workbook (xlsx, xls, ods) or a zip archive (npz too), not text",
        "Save the sheet as CSV, or unpack the archive.",
    ),
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ"): ("a compressed archive", "Unpack it first, with gunzip, bunzip2 or unxz."),
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): (
        "a MATLAB .mat file",
        "Save it as CSV, with writematrix(full(A), 'A.csv').",
    ),
    (b"\x93NUMPY",): ("numpy's binary .npy format", "Save it as CSV, with numpy.savetxt."),
    (b"\x89HDF", b"PAR1\x15", b"ARROW1"): ("an HDF5, Parquet or Feather file", "Save it as CSV, with pandas' to_csv."),
    (b"\x80\x04\x95", b"\x80\x05\x95"): ("a pickle", "Load it in Python, and save it as CSV or GraphML."),
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949"]
# Western text has an accent here and there. Another alphabet read as Western is nothing but accents.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d][³¹¾¿£¥¯][^\W\d]|\ufffd")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder. Give the path of a file.")
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if max(len(content), path.stat().st_size) > limit:
                raise InputError(f"the file is past the limit of {limit // 2**20} MiB. Use a smaller one.")
    except FileNotFoundError:
        raise InputError(f"there is no file at {path}. Check the path; it is relative to the scenario.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read ({error}). Check its path and permissions.") from None
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with \\n for line ends, and the code page if that had to be guessed."""
    for marks, (kind, fix) in _BINARY.items():
        if content.startswith(marks):
            raise InputError(f"this is {kind}, which is not read. {fix}")
    guess = None
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None:
        encoding = _unmarked_utf16(content[:200])
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'. Give a name such as utf-8 or cp1250.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"the file is not valid {encoding}. Save it again as UTF-8.") from None
        guess = _guess_code_page(content)
        text = content.decode(guess, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file, as it holds a NUL byte. Save it as UTF-8 text.")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text)), guess


def _unmarked_utf16(opening: bytes) -> str | None:
    """In UTF-16, one of the two bytes of each Latin letter and digit is zero. Which one gives the byte order."""
    if opening.count(0) <= len(opening) / 8:
        return None
    return "utf-16-be" if opening[::2].count(0) > opening[1::2].count(0) else "utf-16-le"


def _guess_code_page(content: bytes) -> str:
    if not _NOT_WESTERN.search(content.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb"[\s,;\"]+", content[: 2**20]) if not word.isascii())
    best = from_bytes(words, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"


def guess_note(name: str, code_page: str | None) -> list[str]:
    if code_page is None:
        return []
    return [f"{name} is not UTF-8, and was read as {code_page}. If its names look wrong, save it as UTF-8."]
