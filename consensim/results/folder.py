"""A results folder. Its manifest lists what consensim wrote there, and nothing else is ever replaced."""

import contextlib
import errno
import itertools
import json
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Literal, get_args

from agent.errors import ConsensimError, InputError
from agent.files import FOR_OWNER_ONLY, write_atomically
from consensim.results.documents import RESULTS_FORMAT, STRESS_FORMAT, SWEEP_FORMAT, VERSION, Document, check_stored

MANIFEST = "manifest.json"
# Written late, so they are checked early: a run must not find at its end that it has nowhere to go.
RESERVED = ("summary.json", "context.json", "trajectory.csv", "sweep.csv", "curves.csv", "runs.jsonl", "report.html")

Kind = Literal["run", "sweep", "stress", "project"]


class Folder:
    def __init__(self, path: Path, kind: Kind, files: Iterable[str] = (), version: str = VERSION) -> None:
        self.path = path
        self.kind = kind
        self._version = version
        self._files = set(files)

    @classmethod
    def open(cls, path: Path) -> "Folder":
        if not (path / MANIFEST).is_file():
            raise InputError(
                f"{path}: this is not a results folder, as it has no {MANIFEST}. Give a run's or a sweep's."
            )
        with reading(path / MANIFEST):
            manifest = json.loads((path / MANIFEST).read_bytes())
            newest = _format_of(manifest["kind"])
            if manifest["format"] > newest:
                raise InputError(
                    f"{path}: it is in format {manifest['format']}, newer than this release reads "
                    f"({newest}). Upgrade consensim."
                )
            if manifest["kind"] not in get_args(Kind) or not all(_is_inside(path, name) for name in manifest["files"]):
                raise ValueError("its kind or its list of files is wrong")
            return cls(path, manifest["kind"], manifest["files"], manifest["version"])

    def read_checked(self, name: str, kind: type[Document]) -> Document:
        """A JSON file, which must hold that kind of document."""
        with reading(self.path / name):
            return check_stored(kind, json.loads((self.path / name).read_bytes()))

    def write(self, name: str, content: bytes) -> None:
        replace_file(self._enlist(name), content)

    def write_private(self, name: str, text: str) -> None:
        """Writes a file that only its owner can read."""
        path = self._enlist(name)
        with _writing(path):
            write_atomically(path, text.encode(), FOR_OWNER_ONLY)

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")

    @contextlib.contextmanager
    def append_to(self, name: str) -> Iterator[IO[str]]:
        with _writing(self.path / name), self._enlist(name).open("a", encoding="utf-8", newline="") as file:
            yield file

    def is_foreign(self, name: str) -> bool:
        """Whether a file of that name is there, and consensim did not write it."""
        return name not in self._files and os.path.lexists(self.path / name)

    def refuse_foreign(self, *names: str) -> None:
        for name in filter(self.is_foreign, names):
            raise InputError(
                f"{self.path / name} was not written by consensim, and will not be replaced. "
                "Move it, or choose another --out."
            )

    def clear(self) -> None:
        for name in self._files:
            path = self.path / name
            path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (self.path / parent).rmdir()
        self._files.clear()
        self._version = VERSION

    def write_manifest(self) -> None:
        manifest = {
            "format": _format_of(self.kind),
            "version": self._version,
            "kind": self.kind,
            "files": sorted(self._files),
        }
        replace_file(self.path / MANIFEST, json.dumps(manifest, indent=2).encode())

    def _enlist(self, name: str) -> Path:
        """Enters a file in the manifest before it is written, so that even a killed run leaves nothing unlisted."""
        path = self.path / name
        if name not in self._files:
            self.refuse_foreign(name)
            self._files.add(name)
            self.write_manifest()
        with _writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        return path


@contextlib.contextmanager
def claim(path: Path, kind: Kind, files: dict[str, bytes], *, force: bool, resume: bool = False) -> Iterator[Folder]:
    """The folder, holding `files`, and locked against a second writer. With `resume` it keeps what it has."""
    with contextlib.ExitStack() as stack:
        try:
            if resume:
                Folder.open(path)  # so that a mistyped path is not made
            path.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(locked(path)):
                raise InputError(f"{path}: another consensim is writing there. Wait for it, or choose another --out.")
            used = (path / MANIFEST).exists()
            if used and not (force or resume):
                raise InputError(f"{path} already holds results. Choose another --out, or replace them with --force.")
            folder = Folder.open(path) if used else Folder(path, kind)
            folder.refuse_foreign(*RESERVED, *files)
            if not resume:
                folder.clear()
                folder.kind = kind
                for name, content in files.items():
                    folder.write(name, content)
        except OSError as error:
            raise InputError(
                f"{path}: results cannot be written there ({error.strerror}). Choose another --out."
            ) from None
        yield folder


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


def fresh_path(name: str, parent: Path) -> Path:
    """A new, empty folder, named after the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name)[:40].strip("-") or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    for count in itertools.count(1):
        path = parent / (stem if count == 1 else f"{stem}-{count}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                break
        except OSError as error:
            raise InputError(f"{parent}: results cannot be written there ({error.strerror}). Give --out.") from None
    return path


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


def _format_of(kind: str) -> int:
    return {"sweep": SWEEP_FORMAT, "stress": STRESS_FORMAT}.get(kind, RESULTS_FORMAT)


def _is_inside(folder: Path, name: str) -> bool:
    return Path(name).name not in ("", "..") and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def replace_file(path: Path, content: bytes) -> None:
    with _writing(path):
        write_atomically(path, content)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ConsensimError(
            f"{path} cannot be written: {error.strerror}. Make room, or choose another --out."
        ) from None
