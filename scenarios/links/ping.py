"""The output of `ping` as a trace. Only its numbers and marks are read, so its language does not matter.

Linux, macOS and BusyBox number the pings, and may print nothing of a lost one. Windows prints a line for each.
"""

import re
from typing import NamedTuple

import numpy as np

from agent.errors import InputError, counted
from scenarios import limits
from scenarios.links.series import Series, TraceFile, filled_in

USUAL_INTERVAL = 1.0  # seconds, on all three systems
WINDOWS_TIMEOUT = 4.0  # seconds that it waits for an answer, before it sends the next ping
SEQUENCE_NUMBERS = 2**16  # after which they begin again
LONGEST_INTERVAL = 86_400  # seconds
# Some releases of iputils leave the whole seconds out of their total time, which then suggests a flood of pings.
SHORTEST_BELIEVED_INTERVAL = 0.2
OPENING = 4000  # characters

_TIME = r"([=<]) ?(\d{1,9}(?:[.,]\d+)?)"
_TTL = re.compile(r"(?i)\b(?:ttl|hlim)=\d+")
# Where its name is translated, the sequence number is the one just before the TTL.
_SEQUENCE = re.compile(r"(?i)(?:\bicmp_[sr]eq[= ]|\bseq=|: [^\s=]+=(?=\d+ ttl=))(\d{1,9})\b")
_ROUND_TRIPS = (
    re.compile(rf"(?i)\b(?:ttl|hlim)=\d+ [^=<\d]*{_TIME}"),  # after the TTL, on Linux and macOS
    re.compile(rf"{_TIME} ?[^\d\s=]{{1,8}} TTL="),  # before it, on Windows
    re.compile(rf"(?i)\S ?{_TIME} ?(?:ms\b|m\b|[^\x00-\x7f]{{2,4}} *$)"),  # over IPv6, Windows shows no TTL
)
_STAMP = re.compile(r"\[(\d{1,12}\.\d+)\]")  # of Linux's ping -D
_HEADING = re.compile(r"^PING6?[ (].*[^:\s] *$", re.MULTILINE)  # that of Windows ends with a colon
_TOTALS = re.compile(r"(?m)^[^\d\n]*(\d+)[^\d\n.:]+(\d+)[^\n.:].*?(?:\d ?%|% ?\d)(?:.*?\D(\d+) ?[^\d\s%]+ *$)?")
_WINDOWS_TOTALS = re.compile(r"(?m)^ +[^=\n]+= ?(\d+)[^=\d\n]+= ?(\d+)[^=\d\n]+= ?\d+ *(?:\(|$)")
_NO_PING = re.compile(r"[:：]$|^\S{0,9}C$|^(PS )?[A-Z]:\\")  # a heading, a Ctrl-C in any language, or a prompt
_ADDRESS = re.compile(r"\d\.\d+\.\d|[\da-f]:[\da-f:]")


class _Pings(NamedTuple):
    round_trips: list[float]  # in seconds, or NaN
    seconds: list[float]  # from each to the next
    notes: list[str]


def is_ping(text: str) -> bool:
    marks = (_SEQUENCE, _TTL, *_ROUND_TRIPS, _HEADING, _WINDOWS_TOTALS)
    return any(mark.search(line) for line in text[:OPENING].split("\n") for mark in marks)


def read_ping(text: str) -> TraceFile:
    is_numbered = _SEQUENCE.search(text) or _HEADING.search(text)
    round_trips, seconds, notes = _numbered(text) if is_numbered else _line_by_line(text)
    if not round_trips:
        raise InputError("it holds no ping. Save the whole output of ping, without its option -q.")
    delays = np.array(round_trips) / 2
    is_lost = np.isnan(delays)
    if is_lost.all():
        notes.append("no ping was answered, so every frame is lost")
    times = np.append(0, np.cumsum(seconds[:-1])).round(9)
    columns = {"delay": filled_in(delays), "loss": is_lost.astype(float)}
    return TraceFile({None: Series(times, columns, last_row_seconds=seconds[-1])}, notes)


def _round_trip(line: str) -> float:
    """In seconds, or NaN. Windows's "<1ms" counts as half of that."""
    for pattern in _ROUND_TRIPS:
        if found := pattern.search(line):
            return float(found[2].replace(",", ".") + "e-3") / (2 if found[1] == "<" else 1)
    if _TTL.search(line):
        raise InputError(
            f"the answer {line[:60]!r} shows no time, as when the packets are too small to hold one. "
            "Run ping again without -s, or with a size of at least 16."
        )
    return np.nan


def _usual_interval(notes: list[str]) -> float:
    notes.append(f"it does not show how far apart the pings were, so that was taken as {USUAL_INTERVAL:g} s")
    return USUAL_INTERVAL


def _refuse_miscount(what: str, in_totals: str, read: int) -> InputError:
    return InputError(
        f"its totals count {in_totals[:20]} {what}, but {read:,} were read, so lines are missing or not understood. "
        "Save the whole output again. If you cut it on purpose, delete the totals too."
    )


def _line_by_line(text: str) -> _Pings:
    """Windows's form. After the heading, each line that is not indented is one ping."""
    lines = [line.rstrip() for line in text.split("\n") if line[:1].strip()]
    heading = next((number for number, line in enumerate(lines) if line.endswith((":", "：")) or _TTL.search(line)), 0)
    start = heading if lines and not _TTL.search(lines[heading]) and heading < len(lines) - 1 else 0
    lines = [line for line in lines[start:] if not _NO_PING.search(line)]
    round_trips = list(map(_round_trip, lines))
    failures = [line for line, time in zip(lines, round_trips, strict=True) if np.isnan(time)]
    # A router's refusal names its address and comes at once. Windows counts it as an answer.
    refusals = sum(bool(_ADDRESS.search(line)) for line in failures)
    answers = len(lines) - len(failures)
    if totals := _WINDOWS_TOTALS.findall(text):
        sent, received = (sum(float(each[column]) for each in totals) for column in (0, 1))
        if not answers <= received <= answers + refusals:
            raise _refuse_miscount("answers", f"{received:.0f}", answers)
        if not len(lines) <= sent <= len(lines) + len(totals):  # a Ctrl-C may leave one without a line
            raise _refuse_miscount("pings", f"{sent:.0f}", len(lines))

    notes: list[str] = []
    seconds = [_usual_interval(notes)] * len(lines)
    timeouts = [row for row, line in enumerate(lines[:-1]) if np.isnan(round_trips[row]) and _is_timeout(line)]
    for row in timeouts:
        seconds[row] = WINDOWS_TIMEOUT
    if timeouts:
        notes.append(
            f"Windows waits {WINDOWS_TIMEOUT:g} s for an answer, so all frames are lost for that long at "
            f"{counted(len(timeouts), 'timeout')}. That overstates a loss that does not come in bursts"
        )
    return _Pings(round_trips, seconds, notes)


def _is_timeout(failure: str) -> bool:
    return not _ADDRESS.search(failure) and "general failure" not in failure.lower()


def _numbered(text: str) -> _Pings:
    if len(_HEADING.findall(text)) > 1:
        raise InputError("it holds several runs of ping, so its times go backwards. Keep one.")
    by_number: dict[int, float] = {}
    sent_at: dict[int, float] = {}
    repeats = 0
    number = None
    totals = None
    for line in text.split("\n"):
        if (found := _SEQUENCE.search(line)) is None:
            totals = totals or (None if _HEADING.match(line) else _TOTALS.match(line))
            continue
        number = int(found[1]) if number is None else _nearest(int(found[1]), number)
        time = _round_trip(line[found.end() :])
        if not np.isnan(by_number.get(number, np.nan)):
            repeats += not np.isnan(time)
            continue
        by_number[number] = time  # a late answer replaces its timeout
        if (stamp := _STAMP.match(line)) and not np.isnan(time):
            sent_at[number] = float(stamp[1]) - time
    if not by_number and not (totals and float(totals[2]) == 0):
        return _Pings([], [], [])

    first = min([*by_number, 1]) if _HEADING.search(text) else min(by_number, default=1)  # macOS counts from 0
    count = float(max(by_number, default=0) - first + 1)
    if totals and first <= 1:  # otherwise the log's beginning was cut off
        count = max(count, float(totals[1]))
        if float(totals[2]) != (answers := int(np.isfinite(list(by_number.values())).sum())):
            raise _refuse_miscount("answers", totals[2], answers)
    limits.at_most(count, limits.TRACE_ROWS, "pings", "Use a shorter trace.")

    notes = [f"{counted(repeats, 'repeated answer')} skipped"] if repeats else []
    interval = _interval(sent_at, totals, notes)
    return _Pings([by_number.get(first + index, np.nan) for index in range(int(count))], [interval] * int(count), notes)


def _interval(sent_at: dict[int, float], totals: re.Match[str] | None, notes: list[str]) -> float:
    """From the lines' time stamps, or else from the total time. Two digits, since ping runs slower than it is told."""
    is_stamped = len(sent_at) > 1
    if is_stamped:
        interval = (sent_at[max(sent_at)] - sent_at[min(sent_at)]) / (max(sent_at) - min(sent_at))
    elif totals and totals[3] and float(totals[1]) > 1:
        interval = float(totals[3]) / 1000 / (float(totals[1]) - 1)
    else:
        return _usual_interval(notes)
    interval = float(f"{interval:.2g}")
    if not interval <= LONGEST_INTERVAL:
        raise InputError("its total time would put the pings more than a day apart. Correct it, or delete the totals.")
    if (
        not is_stamped
        and totals
        and interval < SHORTEST_BELIEVED_INTERVAL
        and float(totals[3]) < 1000 + float(totals[1])
    ):
        notes.append(
            f"its total time of {totals[3]} ms is one that some releases of ping print wrongly, so the pings were "
            f"taken as {USUAL_INTERVAL:g} s apart. To keep a shorter interval, run ping with -D"
        )
        return USUAL_INTERVAL
    return interval if interval > 0 else _usual_interval(notes)


def _nearest(written: int, last: int) -> int:
    """The number that is nearest to the last one, among those that ping would write like this."""
    return written + SEQUENCE_NUMBERS * round((last - written) / SEQUENCE_NUMBERS)
