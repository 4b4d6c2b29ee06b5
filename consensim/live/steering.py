"""Steering a run on the wall clock from outside: changing links, starting again, and crashing agents."""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import InputError
from consensim.engines.mqtt.link_requests import REPLY_SECONDS, REQUESTS, read_change
from consensim.engines.mqtt.mailbox import Message, ask, read_notice
from consensim.results.files import locked
from scenarios.tables.quantities import is_infinity

# A lesson is the series of runs that one `run --live` makes. These are all within the folder of its first run.
LESSON = ".lesson"  # its mailbox
LESSON_NOTICE = "lesson.json"  # in that
WATCHED = "watched"  # likewise: an open page keeps touching this
LATER_RUNS = "again"
LESSON_REPLY_SECONDS = 120.0  # it may have to end one run and to draw its report, before the next begins


def change_link(link: str, run: str | os.PathLike[str], **settings: float | str | bool | None) -> dict[str, Any]:
    """Changes a link of a run that is going on under the realtime clock, for the rest of that run.

    Args:
        link: "A -> B", "A <-> B" for both ways, or "*" for all links.
        run: The run's results folder, or the folder above it.
        **settings: Built-in link settings that are numbers, such as delay=0.2 and loss="5%", or down=True.

    Returns:
        The change, with the simulated `time` from which it holds.

    Raises:
        InputError: No such run is going on, it has no such link, or a setting will not do.
    """
    read_change(settings)
    return _send(run, {"link": link, **{key: "inf" if is_infinity(each) else each for key, each in settings.items()}})


def start_again(run: str | os.PathLike[str], algorithm: str | None = None) -> dict[str, Any]:
    """Sends every agent of a run under the realtime clock back to its start. The links stay as they are now.

    A run that `consensim run --live` began can also be started again once it has ended, or under another algorithm.
    Either makes a new run, with results of its own.

    Args:
        run: The run's results folder, or the folder above it.
        algorithm: The algorithm to go on with. By default it stays the same.

    Returns:
        The intervention, with the simulated `time` at which it comes. For a new run, `run` is that one's folder.

    Raises:
        InputError: No such run is going on, an agent does not answer, or the algorithm cannot run the scenario.
    """
    return _send(run, {"action": "start again"} | ({} if algorithm is None else {"algorithm": str(algorithm)}))


def crash(agent: str | int, run: str | os.PathLike[str]) -> dict[str, Any]:
    """Stops an agent of a run that is going on under the realtime clock, until `bring_back` is called.

    Args:
        agent: Its id.
        run: The run's results folder, or the folder above it.

    Returns:
        The intervention, with the simulated `time` at which it comes.

    Raises:
        InputError: No such run is going on, or the agent is unknown, has crashed already, or is the last.
    """
    return _send(run, {"action": "crash", "agent": str(agent)})


def bring_back(agent: str | int, run: str | os.PathLike[str]) -> dict[str, Any]:
    """Lets an agent that `crash` has stopped return, with no memory.

    Args:
        agent: Its id.
        run: The run's results folder, or the folder above it.

    Returns:
        The intervention, with the simulated `time` at which it comes.

    Raises:
        InputError: No such run is going on, or the agent is unknown or has not crashed.
    """
    return _send(run, {"action": "return", "agent": str(agent)})


class LessonNotice(NamedTuple):
    """What a lesson that is going on tells its watchers."""

    mailbox: Path
    runs: list[Path]  # their folders, the first one first
    algorithms: list[str]  # that it knows
    changes: list[Message]  # to links, which were made after the last run had ended, and wait for the next


def lesson_of(run: Path) -> LessonNotice | None:
    """Gives the lesson that this run's folder belongs to, while that goes on."""
    first = run.parent.parent if run.parent.name == LATER_RUNS and not (run / LESSON).is_dir() else run
    mailbox = first / LESSON
    if (notice := read_notice(mailbox / LESSON_NOTICE)) is None or _is_abandoned(mailbox):
        return None
    return LessonNotice(mailbox, [first / name for name in notice["runs"]], notice["algorithms"], notice["changes"])


def _is_abandoned(mailbox: Path) -> bool:
    """A lesson locks its mailbox, so one that was killed leaves it free. Windows has no such locks."""
    try:
        with locked(mailbox) as is_free:
            return is_free and sys.platform != "win32"
    except OSError:
        return True


def _send(run: str | os.PathLike[str], request: Message) -> Message:
    try:
        folder = _find_run(Path(run))
        if lesson := lesson_of(folder):
            reply = ask(lesson.mailbox, request, LESSON_REPLY_SECONDS)
        elif "algorithm" in request:
            raise InputError(f"{run}: only a run with --live can go on under another algorithm. Start a new run.")
        else:
            reply = ask(folder / REQUESTS, request, REPLY_SECONDS)
    except OSError as error:
        raise InputError(f"{run}: {error.strerror}. Run this as the user who started the run.") from None
    if reply is None:
        raise InputError(f"{run}: the run does not answer. It has ended, or has not reached step 0 yet.")
    if "error" in reply:
        raise InputError(f"{run}: {reply['error']}")
    return reply


def _find_run(folder: Path) -> Path:
    """Gives the folder itself, or the one run below it that is going on. Failing that, a lesson between two runs."""
    if (folder / REQUESTS).is_dir() or lesson_of(folder):
        return folder
    running = [*folder.glob(f"*/{REQUESTS}"), *folder.glob(f"*/{LATER_RUNS}/*/{REQUESTS}")]
    mailboxes = running or [mailbox for mailbox in folder.glob(f"*/{LESSON}") if lesson_of(mailbox.parent)]
    if len(mailboxes) > 1:
        raise InputError(f"{folder} holds several running runs. Name one, such as {mailboxes[0].parent}.")
    if not mailboxes:
        raise InputError(
            f"{folder}: no realtime run is running there. Start one with --clock realtime, and give its folder."
        )
    return mailboxes[0].parent
