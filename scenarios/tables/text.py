"""Bytes to text, however the file was saved."""

import codecs
import re
import unicodedata
from pathlib import Path

from agent.errors import InputError

OPENING_CHARACTERS = 2**16  # of a file, which are enough to tell its format by


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder. Give the path of a file.")
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if max(len(content), path.stat().st_size) > limit:
                raise InputError(f"the file is past the limit of {limit // 2**20:,} MiB. Use a smaller one.")
    except FileNotFoundError:
        raise InputError(f"there is no file at {path}. Check the path; it is relative to the scenario.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read ({error}). Check its path and permissions.") from None
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with \\n for line ends, and the code page if that had to be guessed."""
    # The copy in a results folder has this mark, whatever `encoding` its scenario names for the original.
    is_stated = encoding is not None and not content.startswith(codecs.BOM_UTF8)
    encoding = encoding if is_stated else _encoding_of(content)
    if encoding is None:
        raise InputError(
            "this is not a text file. Unpack an archive. Save a workbook (xlsx), or a file of MATLAB, numpy or pandas, "
            "as CSV: with Save As, writematrix, numpy.savetxt or to_csv."
        )
    try:
        text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'. Give a name such as utf-8 or cp1250.") from None
    except UnicodeError:
        raise InputError(f"the file is not valid {encoding}. Save it again as UTF-8.") from None
    if "\0" in text:
        raise InputError("this is not a text file, as it holds a NUL byte. Save it as UTF-8 text.")
    is_certain = is_stated or text.isascii() or encoding.lower().startswith("utf")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text)), None if is_certain else encoding


def _encoding_of(content: bytes) -> str | None:
    """None if it is not text."""
    if content.isascii() and b"\0" not in content:  # there is nothing to detect, and chardet takes 0.1 s to load
        return "ascii"
    import chardet

    era = chardet.EncodingEra.MODERN_WEB
    return chardet.detect(content, encoding_era=era, max_bytes=len(content), prefer_superset=True)["encoding"]


def guess_note(name: str, code_page: str | None) -> list[str]:
    if code_page is None:
        return []
    return [f"{name} is not UTF-8, and was read as {code_page}. If its names look wrong, save it as UTF-8."]
