"""Agent processes that are forks of one that has loaded the libraries, and nothing else.

They start in milliseconds, and share those libraries' memory. The nursery never sees a config: each agent reads its own
from a pipe of its own, after the fork. So none can hold another's data or login.
"""

import contextlib
import gc
import importlib
import io
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import IO

from agent.process.children import Child, stop_all

CAN_FORK = sys.platform == "linux"  # on macOS the system's own libraries do not survive a fork
OPTION = "--nursery"
REPORT = struct.Struct("ii")  # a process's id, and its exit status or STARTED
STARTED = 1000
POLL_SECONDS = 0.05


class Nursery:
    """The launcher's side of it."""

    def __init__(self, modules: Sequence[str]) -> None:
        """It loads those `modules` beside the ones that every agent needs."""
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self.server = Child("agent", OPTION, *modules, standard_input=theirs.fileno())
        self._started: list[int] = []
        self._statuses: dict[int, int] = {}

    def fork(self, log: IO[bytes]) -> "Fork":
        """Starts an agent whose output goes to the log."""
        theirs, ours = os.pipe()
        with contextlib.suppress(OSError):  # a nursery that has died shows in its forks' status
            socket.send_fds(self._socket, [b"fork"], [theirs, log.fileno()])
        os.close(theirs)
        while not self._started and self._listen(None):
            pass
        return Fork(self, self._started.pop() if self._started else self.server.process.pid, os.fdopen(ours, "wb"))

    def status_of(self, pid: int, seconds: float) -> int | None:
        """Waits at most that long for it to end. Once the nursery has gone, all have the status that it has."""
        deadline = time.monotonic() + seconds
        while pid not in self._statuses:
            if not self._listen(max(0, deadline - time.monotonic())):
                return self.server.process.wait()
            if time.monotonic() >= deadline:
                break
        return self._statuses.get(pid)

    def close(self) -> None:
        self._socket.close()
        stop_all([self.server])

    def _listen(self, seconds: float | None) -> bool:
        """Takes the reports that have come, and waits that long for the first. False once the nursery has gone."""
        waiting = select.poll()
        waiting.register(self._socket, select.POLLIN)
        timeout = None if seconds is None else 1000 * seconds
        while waiting.poll(timeout):
            try:
                pid, status = REPORT.unpack(self._socket.recv(REPORT.size))
            except (OSError, struct.error):
                return False
            if status == STARTED:
                self._started.append(pid)
                self._statuses.pop(pid, None)
            else:
                self._statuses[pid] = status
            timeout = 0
        return True


class Fork:
    """As much of a `subprocess.Popen` as a `Child` needs."""

    stdout = None

    def __init__(self, nursery: Nursery, pid: int, stdin: IO[bytes]) -> None:
        self._nursery = nursery
        self.pid = pid
        self.stdin = stdin

    def poll(self) -> int | None:
        return self._nursery.status_of(self.pid, 0)

    def wait(self, timeout: float | None = None) -> int:
        while (status := self._nursery.status_of(self.pid, POLL_SECONDS if timeout is None else timeout)) is None:
            if timeout is not None:
                raise subprocess.TimeoutExpired("agent", timeout)
        return status

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)


def serve(modules: Sequence[str]) -> None:
    """Forks on request, until the launcher goes. It returns only in a fork, with its input and log in place."""
    for module in modules:
        importlib.import_module(module)
    gc.freeze()  # or each fork's collector would write to the shared pages, and so copy them
    launcher = socket.socket(fileno=os.dup(0))
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    alive: set[int] = set()
    with launcher, woken, wake, contextlib.suppress(ConnectionError):
        while True:
            ready, _, _ = select.select([launcher, woken], [], [])
            if woken in ready:
                woken.recv(io.DEFAULT_BUFFER_SIZE)
                _report_the_ended(launcher, alive)
            if launcher not in ready:
                continue
            request, files, _, _ = socket.recv_fds(launcher, io.DEFAULT_BUFFER_SIZE, 2)
            if not request:
                break
            if not (pid := os.fork()):
                _become_an_agent(*files)
                return
            os.setpgid(pid, pid)  # so that it can be killed with its own children
            alive.add(pid)
            for file in files:
                os.close(file)
            launcher.send(REPORT.pack(pid, STARTED))
    for pid in alive:  # such as one that is suspended, and cannot notice that its input has closed
        os.killpg(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    os._exit(0)


def _report_the_ended(launcher: socket.socket, alive: set[int]) -> None:
    while alive and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        pid, status = ended
        alive.remove(pid)
        launcher.send(REPORT.pack(pid, os.waitstatus_to_exitcode(status)))


def _become_an_agent(pipe: int, log: int) -> None:
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for file, standard in ((pipe, 0), (log, 2)):
        os.dup2(file, standard)
        os.close(file)
    if random := sys.modules.get("numpy.random"):  # or all forks would draw the same
        random.seed()
