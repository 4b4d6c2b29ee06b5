"""Requests and replies as files in a results folder.

So whoever may write the folder may steer its run, from the host or a container, with no broker login.
"""

import contextlib
import json
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from agent.files import write_atomically

Message: TypeAlias = dict[str, Any]  # a reply that refuses has just the key "error"

POLL_SECONDS = 0.02


class Letter(NamedTuple):
    """A request that has been taken from the mailbox, and whose sender waits for the reply."""

    path: Path
    request: Message

    def reply(self, message: Message) -> None:
        with contextlib.suppress(OSError):  # the mailbox has been closed
            _write(self.path.with_suffix(".reply"), message)

    def refuse(self, reason: object) -> None:
        self.reply({"error": str(reason)})


class Mailbox:
    """The side that answers. It is a folder, which exists for as long as somebody does."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.close()  # a killed run leaves its requests behind
        path.mkdir()

    def close(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def letters(self) -> Iterator[Letter]:
        """Takes the waiting requests one by one, the oldest first."""
        for path in sorted(self.path.glob("*.request")):
            try:
                text = path.read_bytes()
                path.unlink()
                letter = Letter(path, dict(json.loads(text)))
            except OSError:  # it was withdrawn
                continue
            except (ValueError, TypeError) as error:
                Letter(path, {}).refuse(error)
                continue
            yield letter

    def post(self, name: str, notice: Message) -> None:
        """Puts up a file for watchers to read. Their comfort is no reason to end a run, so a failure is let pass."""
        with contextlib.suppress(OSError):
            _write(self.path / name, notice)


def ask(mailbox: Path, request: Message, seconds: float) -> Message | None:
    """Gives the reply, or None if the mailbox is closed, or stays silent for that long."""
    path = mailbox / f"{time.time_ns()}-{secrets.token_hex(4)}.request"
    answer = path.with_suffix(".reply")
    try:
        _write(path, request)
        deadline = time.monotonic() + seconds
        while not answer.exists() and mailbox.exists() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        path.unlink(missing_ok=True)
        reply = json.loads(answer.read_bytes())
    except FileNotFoundError:
        return None
    answer.unlink(missing_ok=True)
    return reply


def read_notice(path: Path) -> Message | None:
    """Gives what `Mailbox.post` has put there, if anything."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _write(path: Path, message: Message) -> None:
    write_atomically(path, json.dumps(message).encode())
