"""runs.jsonl: every run that a study has made, under a key that stands for all that it depends on."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from modulefinder import ModuleFinder
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from agent.arrays import Array
from agent.usercode import Origin
from consensim.engines.shipping import UnreachableCode, code_for
from consensim.results.documents import VERSION
from consensim.results.files import reading, writing
from consensim.results.status import Status
from consensim.studies.measures import COLUMNS, RATE
from consensim.sweeps.data import Row
from scenarios.export import renamed
from scenarios.setup import RunSetup

JOURNAL = "runs.jsonl"
KEPT = ("status", "message", "seed", "goal", "metrics", "warnings", *COLUMNS, RATE)
KEY_LENGTH = 24
# Of a scenario's keys, these change no run, or are told more fully by its setup.
NOT_PART_OF_THE_KEY: Any = {"name": True, "seed": True, "stress": True, "algorithm": True, "run": {"steps"}}


class Fingerprints:
    """Gives equal keys to scenarios that resolve alike, and that have the same data, plugins and release."""

    def __init__(self) -> None:
        self._of_files: dict[str, str] = {}
        self._of_plugins: dict[Origin, str] = {}

    def of(self, setup: RunSetup) -> str:
        try:
            code = [self._of_plugin(origin) for origin in code_for([setup.brief], setup.metrics)]
        except UnreachableCode:  # its source is unknown, so it may have changed
            code = [secrets.token_hex()]
        files = {name: self._of_file(name, setup.written.files[name]) for name in setup.written.uses}
        keys = renamed(setup.checked.model_dump(exclude=NOT_PART_OF_THE_KEY, warnings=False), files)
        spec = setup.spec
        algorithm = [spec.algorithm, setup.parameters, spec.mixes_by_weight, spec.minibatch, spec.gradient_noise]
        return _digest(json.dumps([VERSION, keys, algorithm, code], default=repr).encode())

    def _of_file(self, name: str, content: bytes) -> str:
        if name not in self._of_files:
            self._of_files[name] = _digest(content) + Path(name).suffix.lower()  # which may say how it is read
        return self._of_files[name]

    def _of_plugin(self, origin: Origin) -> str:
        if origin not in self._of_plugins:
            self._of_plugins[origin] = _digest(repr([origin.text, sorted(helpers_of(origin).items())]).encode())
        return self._of_plugins[origin]


def helpers_of(origin: Origin) -> dict[str, bytes]:
    """Gives the files beside a plugin that it imports, by their paths from its folder."""
    path = Path(origin.path)
    finder = ModuleFinder(path=[str(path.parent)])
    with suppress(OSError, SyntaxError, ImportError):  # it has changed since it was loaded, or is part of a package
        finder.run_script(str(path))
    files = {Path(file) for module in finder.modules.values() if (file := vars(module)["__file__"])} - {path}
    return {file.relative_to(path.parent).as_posix(): file.read_bytes() for file in files}


class Ledger:
    """Rows are held in memory. Curves stay in the file, and are read when they are asked for."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        """The file is open for reading and appending."""
        self._file = file
        self._path = path
        self.rows: dict[str, Row] = {}
        self._places: dict[str, int] = {}
        file.seek(0)
        end = 0
        with reading(path):
            for line in file:
                if not line.endswith(b"\n"):  # a kill cut it short, so its run is made again
                    break
                entry = msgspec.json.decode(line)
                Status(entry["row"]["status"])
                self._enter(entry["key"], entry["row"], end)
                end += len(line)
        file.truncate(end)

    def add(self, finished: Iterable[tuple[str, Row, Array | None]]) -> None:
        """Takes each run's key, row and curve."""
        with writing(self._path):
            for key, whole_row, curve in finished:
                row = {name: whole_row[name] for name in KEPT if name in whole_row}
                self._enter(key, row, self._file.seek(0, os.SEEK_END))
                entry = {"key": key, "row": row, "curve": curve}
                self._file.write(msgspec.json.encode(entry, enc_hook=lambda numbers: numbers.tolist()) + b"\n")
            self._file.flush()

    def curve_of(self, key: str) -> Array | None:
        """It has NaN where a number is not finite."""
        if key not in self._places:
            return None
        self._file.seek(self._places[key])
        with reading(self._path):
            points = msgspec.json.decode(self._file.readline())["curve"]
            return None if points is None else np.array(points, dtype=float)

    def _enter(self, key: str, row: Row, place: int) -> None:
        self.rows[key] = row
        self._places[key] = place


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:KEY_LENGTH]
