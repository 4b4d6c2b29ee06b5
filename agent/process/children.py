"""Child processes that cannot outlive their parent: each ends when its standard input closes."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, BinaryIO, Protocol

from agent.errors import InputError

PASSWORD_VARIABLE = "CONSENSIM_BROKER_PASSWORD"
FILES_PER_CHILD = 2  # its pipe and its log
OTHER_FILES = 40
LOG_TAIL_BYTES = 2000


class Process(Protocol):
    """A `subprocess.Popen`, or a fork that stands for one."""

    @property
    def pid(self) -> int: ...
    @property
    def stdin(self) -> IO[bytes] | None: ...
    @property
    def stdout(self) -> IO[bytes] | None: ...
    def poll(self) -> int | None: ...
    def wait(self, timeout: float | None = None) -> int: ...
    def kill(self) -> None: ...


class Child:
    """`python -m module`. Secrets go through `tell`, so they show in no command line or environment."""

    def __init__(
        self,
        module: str,
        *arguments: str,
        answers: bool = False,
        standard_input: int = subprocess.PIPE,
        fork: Callable[[IO[bytes]], Process] | None = None,
    ) -> None:
        """`fork` starts the same program in a quicker way, given the file for its log."""
        environment = {name: value for name, value in os.environ.items() if name != PASSWORD_VARIABLE}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop_all)
        self._log_start = 0
        if fork:
            self.process = fork(self._log)
            return
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],  # -P: the user's own agent.py must not hide ours
            stdin=standard_input,
            stdout=subprocess.PIPE if answers else subprocess.DEVNULL,
            stderr=self._log,
            env=environment | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C goes to the parent, which ends the run in order
        )

    def tell(self, line: str) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # a dead child shows in `ended`
            self.process.stdin.write(line.encode() + b"\n")
            self.process.stdin.flush()

    def listen(self) -> str:
        """The child's next line, or nothing if it has ended."""
        assert self.process.stdout is not None
        line: bytes = self.process.stdout.readline()
        return line.decode().strip()

    def forget_log(self) -> None:
        """What it has said so far, while it started, does not explain an end that comes later."""
        self._log_start = self._log.seek(0, os.SEEK_END)

    def ended(self) -> str | None:
        """How it ended, in words, or None while it runs."""
        status = self.process.poll()
        if status is None:
            return None
        if status < 0:
            return f"was killed by signal {-status}"
        self._log.seek(max(self._log_start, self._log.seek(0, os.SEEK_END) - LOG_TAIL_BYTES))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return f"ended with status {status}" + (f" ({' '.join(lines[-2:])})" if lines else "")

    def _kill(self) -> None:
        if sys.platform == "win32":
            self.process.kill()
        else:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)  # its own children too
        self.process.wait()
        if self.process.stdout:
            self.process.stdout.close()
        self._log.close()


def make_room_for(count: int) -> None:
    """Raises the limit on open files to what this many children need, or says that it cannot."""
    if sys.platform == "win32":
        return
    import resource

    needed = FILES_PER_CHILD * count + OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise InputError(
            f"{count} agent processes need {needed} open files, and this shell allows {hard}. "
            f"Raise that with `ulimit -n {needed}`, or use --engine batch."
        )
    ample = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if 0 <= soft < ample:
        resource.setrlimit(resource.RLIMIT_NOFILE, (ample, hard))


def stop_all(children: Iterable[Child], grace: float = 2.0) -> None:
    """Closes their input, which tells them to end. After `grace` seconds, whatever is left is killed."""
    children = list(children)
    for child in children:
        if child.process.stdin:
            with contextlib.suppress(OSError):
                child.process.stdin.close()
    deadline = time.monotonic() + grace
    for child in children:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.process.wait(max(0, deadline - time.monotonic()))
        child._kill()


def take_standard_input() -> BinaryIO:
    """In a child: the pipe from the parent, moved away from standard input, which reads as empty from now on.

    On Windows, loading the libraries of numpy and scipy looks at standard input, and hangs for as long as another
    thread is blocked reading it (numpy/numpy#24290).
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def when_orphaned(from_parent: BinaryIO, action: Callable[[], object] = lambda: os._exit(0)) -> None:
    """In a child: acts once the parent's pipe closes. A thread does that, however busy the main one is."""

    def watch() -> None:
        while os.read(from_parent.fileno(), io.DEFAULT_BUFFER_SIZE):
            pass
        action()

    threading.Thread(target=watch, daemon=True).start()
