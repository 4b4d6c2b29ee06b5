"""A results folder. Its manifest lists what consensim wrote there, and nothing else is ever replaced."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal, get_args

from agent.errors import InputError, join_some
from agent.files import FOR_ANYONE, FOR_OWNER_ONLY
from consensim.results.documents import (
    ANALYSIS_FORMAT,
    RESULTS_FORMAT,
    STRESS_FORMAT,
    STUDY_FORMAT,
    SWEEP_FORMAT,
    VERSION,
    Document,
    check_stored,
)
from consensim.results.files import locked, reading, replace_file, writing

MANIFEST = "manifest.json"
# Written late, so they are checked early: a run must not find at its end that it has nowhere to go.
RESERVED = ("summary.json", "context.json", "trajectory.csv", "sweep.csv", "curves.csv", "runs.jsonl", "report.html")

SET_ASIDE = ".replaced-"  # begins the name of the folder in which earlier results wait while new ones start
DIGEST_LENGTH = 16
READ_BITS = 0o444  # of a mode. Each is two places above the bit that lets the same users enter a folder.

Kind = Literal["run", "sweep", "stress", "analysis", "study", "project", "broker", "deployment", "record"]
KINDS_IN_WORDS = {
    "run": "a run",
    "sweep": "a sweep",
    "stress": "a stress test",
    "analysis": "an analysis",
    "study": "a study",
    "project": "a compose project",
    "broker": "a broker's configuration",
    "deployment": "a deployment",
    "record": "the record of a deployment",
}


class Folder:
    """Those of its files that consensim wrote, each with a digest of what it wrote.

    Attributes:
        version: The release that began it.
        mode: The widest that its files may have.
    """

    def __init__(
        self,
        path: Path,
        kind: Kind,
        digests: Mapping[str, str | None] | None = None,
        version: str = VERSION,
        mode: int = FOR_ANYONE,
    ) -> None:
        self.path = path
        self.kind = kind
        self.version = version
        self.mode = mode
        self._digests = dict(digests or {})  # None while a file grows, and in the folders of releases before 0.3
        self._earlier: Folder | None = None  # the results that it is to replace, where they have been set aside
        self._has_started = False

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
            digests = {name: manifest.get("digests", {}).get(name) for name in manifest["files"]}
            mode = FOR_OWNER_ONLY | (path / MANIFEST).stat().st_mode & FOR_ANYONE
            return cls(path, manifest["kind"], digests, manifest["version"], mode)

    def holds(self, name: str) -> bool:
        """Whether consensim wrote a file of that name there."""
        return name in self._digests

    def read_checked(self, name: str, kind: type[Document]) -> Document:
        """A JSON file, which must hold that kind of document."""
        with reading(self.path / name):
            return check_stored(kind, json.loads((self.path / name).read_bytes()))

    def write(self, name: str, content: bytes, mode: int = FOR_ANYONE) -> None:
        """`mode` may keep the file more private than the rest."""
        replace_file(self._enlist(name, _digest(content)), content, mode & self.mode)

    def write_private(self, name: str, text: str) -> None:
        """Writes a file that only its owner can read."""
        self.write(name, text.encode(), FOR_OWNER_ONLY)

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")

    @contextlib.contextmanager
    def append_to(self, name: str) -> Iterator[IO[str]]:
        opener = partial(os.open, mode=self.mode)
        path = self._enlist(name, digest=None)
        with writing(path), open(path, "a", encoding="utf-8", newline="", opener=opener) as file:
            yield file

    def start_over(self, kept: str, mode: int) -> None:
        """Removes all its files but the one that is `kept`, and makes that no more readable than the mode."""
        if edited := [name for name in self._edited() if name != kept]:
            raise InputError(
                f"{self.path}: writing there again would lose what may be your own edits, in {join_some(edited, 5)}. "
                "Move or remove what is named, or choose another --out."
            )
        with writing(self.path):
            for name in self._digests.keys() - {kept}:
                (self.path / name).unlink(missing_ok=True)
            self._remove_empty_folders()
            self.mode &= mode
            if (self.path / kept).is_file():
                (self.path / kept).chmod((self.path / kept).stat().st_mode & self.mode)
        self._digests = {kept: None}
        self.version = VERSION
        self.write_manifest()

    def bring_up_to_date(self, files: Mapping[str, bytes]) -> set[str]:
        """Makes these its files, in place, so that a program which runs there goes on. Gives those that changed.

        The user's edits stay, unless they are in a file that must change. Then nothing is written.
        """
        changed = {name for name, content in files.items() if self._digests.get(name) != _digest(content)}
        obsolete = self._digests.keys() - files.keys()
        self.refuse_foreign(*changed)
        if edited := [name for name in self._edited() if name in changed | obsolete]:
            raise InputError(
                f"{self.path}: this would lose what may be your own edits, in {join_some(edited, 5)}. "
                "Move what is named out of the way, and make your edits again afterwards."
            )
        self.version = VERSION
        for name, content in files.items():
            if name in changed or not (self.path / name).exists():
                self.write(name, content)
        for name in obsolete:
            (self.path / name).unlink(missing_ok=True)
            del self._digests[name]
        self.write_manifest()
        return changed | obsolete

    def is_foreign(self, name: str) -> bool:
        """Whether a file of that name is there, and consensim did not write it."""
        return not self.holds(name) and os.path.lexists(self.path / name)

    def refuse_foreign(self, *names: str) -> None:
        for name in filter(self.is_foreign, names):
            raise InputError(
                f"{self.path / name} was not written by consensim, and will not be replaced. "
                "Move it, or choose another --out."
            )

    @property
    def earlier_results_wait(self) -> bool:
        """Whether it is to replace some, and has not `started` yet."""
        return self._earlier is not None

    def started(self) -> None:
        """Its command has started well, so the results that it replaces can go."""
        self._has_started = True
        if self._earlier:
            shutil.rmtree(self._earlier.path)
            self._earlier = None

    def take_back(self) -> None:
        """Leaves the place as it was found, unless its command has `started`."""
        if self._has_started:
            return
        for name in (*self._digests, MANIFEST):
            (self.path / name).unlink(missing_ok=True)
        self._remove_empty_folders()
        if self._earlier:
            waiting_place = self._earlier.path
            self._earlier._move_to(self.path)
            waiting_place.rmdir()
        self._digests.clear()
        self._earlier = None
        self._has_started = True  # nothing is left to take back

    def write_manifest(self) -> None:
        manifest = {
            "format": _format_of(self.kind),
            "version": self.version,
            "kind": self.kind,
            "files": sorted(self._digests),
            "digests": {name: digest for name, digest in sorted(self._digests.items()) if digest},
        }
        replace_file(self.path / MANIFEST, json.dumps(manifest, indent=2).encode(), self.mode)

    def _enlist(self, name: str, digest: str | None) -> Path:
        """Enters a file in the manifest before it is written, so that even a killed run leaves nothing unlisted."""
        path = self.path / name
        if not self.holds(name) or self._digests[name] != digest:
            self.refuse_foreign(name)
            self._digests[name] = digest
            self.write_manifest()
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _take_the_place_of(self, earlier: "Folder") -> None:
        """Sets those results aside, as a whole folder that even a kill leaves fit to open."""
        if earlier.kind != self.kind:
            raise InputError(
                f"{self.path} holds {KINDS_IN_WORDS[earlier.kind]}, and --force replaces only "
                f"{KINDS_IN_WORDS[self.kind]} here. Choose another --out, or remove that folder yourself."
            )
        if edited := earlier._edited():
            raise InputError(
                f"{self.path}: --force would lose what may be your own edits, in {join_some(edited, 5)}. "
                "Move or remove what is named, or choose another --out."
            )
        earlier._move_to(Path(tempfile.mkdtemp(prefix=SET_ASIDE, dir=self.path)))
        self._earlier = earlier

    def _edited(self) -> list[str]:
        """A project is there to be edited, so one without digests may have been anywhere."""
        if self.kind == "project" and not any(self._digests.values()):
            return ["the whole project, as its release kept no record of what it wrote"]
        present = {name: digest for name, digest in self._digests.items() if digest and (self.path / name).is_file()}
        return [name for name, digest in present.items() if _digest_of_file(self.path / name) != digest]

    def _move_to(self, path: Path) -> None:
        for name in (*self._digests, MANIFEST):
            if os.path.lexists(self.path / name):
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                (self.path / name).rename(path / name)
        self._remove_empty_folders()
        self.path = path

    def _remove_empty_folders(self) -> None:
        for name in self._digests:
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (self.path / parent).rmdir()

    def _close_to_others(self) -> None:
        """A folder that holds anything of the user's own keeps its mode. Its files still have theirs."""
        if self.mode != FOR_ANYONE and all(each.name.startswith(SET_ASIDE) for each in self.path.iterdir()):
            may_enter = (self.mode & READ_BITS) >> 2
            with contextlib.suppress(PermissionError):  # it is another user's
                self.path.chmod(self.path.stat().st_mode & (self.mode | may_enter))

    def _seal(self) -> None:
        """Notes the digests of the files that have grown."""
        for name in [name for name, digest in self._digests.items() if not digest and (self.path / name).is_file()]:
            self._enlist(name, _digest_of_file(self.path / name))


@contextlib.contextmanager
def claim(
    path: Path, kind: Kind, files: dict[str, bytes], *, force: bool, resume: bool = False, mode: int = FOR_ANYONE
) -> Iterator[Folder]:
    """The folder, holding `files`, and locked against a second writer. With `resume` it keeps what it has.

    An error before the folder has `started` leaves the place as it was, with any results that `force` was to replace.
    """
    with contextlib.ExitStack() as stack:
        with _as_bad_input(path):
            if resume:
                Folder.open(path)  # so that a mistyped path is not made
            path.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(locked(path)):
                raise InputError(f"{path}: another consensim is writing there. Wait for it, or choose another --out.")
            earlier = Folder.open(path) if (path / MANIFEST).exists() else None
            if earlier and not (force or resume):
                raise InputError(f"{path} already holds results. Choose another --out, or replace them with --force.")
            folder = earlier if earlier and resume else Folder(path, kind, mode=mode)
            (earlier or folder).refuse_foreign(*RESERVED, *files)
            if resume:
                folder.started()
            elif earlier:
                folder._take_the_place_of(earlier)
            stack.callback(folder.take_back)
            if not resume:
                folder._close_to_others()
                for name, content in files.items():
                    folder.write(name, content)
        yield folder
        folder.started()
        folder._seal()


@contextlib.contextmanager
def _as_bad_input(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: results cannot be written there ({error.strerror}). Choose another --out.") from None


def _format_of(kind: str) -> int:
    formats = {"sweep": SWEEP_FORMAT, "stress": STRESS_FORMAT, "analysis": ANALYSIS_FORMAT, "study": STUDY_FORMAT}
    return formats.get(kind, RESULTS_FORMAT)


def _is_inside(folder: Path, name: str) -> bool:
    return Path(name).name not in ("", "..") and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def _digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]
