"""Reading, replacing and locking stored files, with what can go wrong put into words."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from agent.errors import ConsensimError, InputError
from agent.files import write_atomically


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """False where another process holds the lock. It ends with its process, however that ends."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    free = True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            free = not isinstance(error, BlockingIOError)  # some network file systems have no locks
        yield free
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever goes wrong while a stored file is read into an InputError that names the file."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{path} is missing: the run was killed or is still going, or the file was removed. "
            "Repeat the run from the folder's scenario.toml."
        ) from None
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise InputError(f"{path} is damaged ({cause}). Restore it, or repeat the run from scenario.toml.") from None


def replace_file(path: Path, content: bytes, mode: int) -> None:
    with writing(path):
        write_atomically(path, content, mode)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ConsensimError(
            f"{path} cannot be written: {error.strerror}. Make room, or choose another --out."
        ) from None
