"""The output of `ping` as a trace. Only its numbers and marks are read, so its language does not matter.

Linux, macOS and BusyBox number the pings, and may print nothing of a lost one. Windows prints a line for each.
"""

import re

import numpy as np

from agent.errors import InputError, counted
from scenarios import limits
from scenarios.links.series import Series, TraceFile, filled_in

USUAL_INTERVAL = 1.0  # seconds, on all three systems
SEQUENCE_NUMBERS = 2**16  # after which they begin again
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq[= ]|seq=)(\d{1,9})\b", re.IGNORECASE)
_ROUND_TRIP = re.compile(r"\w([=<])(\d{1,9}(?:[.,]\d+)?)\s?(?:ms|мс|毫秒)", re.IGNORECASE)
_STAMP = re.compile(r"\[(\d+\.\d+)\]")  # of Linux's ping -D
_HEADING = re.compile(r"^PING6?[ (].*[^:\s] *$", re.MULTILINE)  # that of Windows ends with a colon
_TOTALS = re.compile(r"^(\d{1,9}) [^\d\n]+, \d+ .*%(?:.*\s(\d+) ?ms)?", re.MULTILINE)
_WINDOWS_LOSS = re.compile(r"(?im)^(request timed out|.*host unreachable|general failure)\.")
OPENING = 4000  # characters


def is_ping(text: str) -> bool:
    opening = text[:OPENING]
    return any(mark.search(opening) for mark in (_SEQUENCE, _ROUND_TRIP, _HEADING, _WINDOWS_LOSS))


def read_ping(text: str) -> TraceFile:
    is_numbered = _SEQUENCE.search(text) or _HEADING.search(text)
    round_trips, interval, notes = _numbered(text) if is_numbered else (_line_by_line(text), None, [])
    if not round_trips:
        raise InputError("it holds no ping. Save the whole output of ping, without its option -q.")
    if interval is None:
        notes.append(f"it does not show how far apart the pings were, so that was taken as {USUAL_INTERVAL:g} s")
    delays = np.array(round_trips) / 2
    is_lost = np.isnan(delays)
    if is_lost.all():
        notes.append("no ping was answered, so every frame is lost")
    times = (interval or USUAL_INTERVAL) * np.arange(len(delays))
    return TraceFile({None: Series(times, {"delay": filled_in(delays), "loss": is_lost.astype(float)})}, notes)


def _round_trip(line: str) -> float:
    """In seconds, or NaN. Windows's "<1ms" counts as half of that."""
    if (found := _ROUND_TRIP.search(line)) is None:
        return np.nan
    return float(found[2].replace(",", ".") + "e-3") / (2 if found[1] == "<" else 1)


def _line_by_line(text: str) -> list[float]:
    """A failure is a sentence. The heading and the statistics end otherwise, or are indented."""
    lines = (line.rstrip() for line in text.split("\n") if line[:1].strip())
    return [time for line in lines if not np.isnan(time := _round_trip(line)) or line.endswith((".", "。"))]


def _numbered(text: str) -> tuple[list[float], float | None, list[str]]:
    """Each ping's round trip, the interval if the text shows it, and notes."""
    if len(_HEADING.findall(text)) > 1:
        raise InputError("it holds several runs of ping, so its times go backwards. Keep one.")
    by_number: dict[int, float] = {}
    sent_at: dict[int, float] = {}
    repeats = 0
    number = None
    for line in text.split("\n"):
        if found := _SEQUENCE.search(line):
            number = int(found[1]) if number is None else _nearest(int(found[1]), number)
            time = _round_trip(line)
            if not np.isnan(by_number.get(number, np.nan)):
                repeats += not np.isnan(time)
                continue
            by_number[number] = time  # a late answer replaces its timeout
            if (stamp := _STAMP.match(line)) and not np.isnan(time):
                sent_at[number] = float(stamp[1]) - time

    totals = _TOTALS.search(text)
    if not by_number and not (totals and re.search(r"\b100([.,]0+)?%", totals[0])):
        return [], None, []
    first = min([*by_number, 1]) if _HEADING.search(text) else min(by_number)  # macOS counts from 0, and Linux from 1
    count = max(by_number, default=0) - first + 1
    if totals and first <= 1:
        count = max(count, int(totals[1]))
    limits.at_most(count, limits.TRACE_ROWS, "pings", "Use a shorter trace.")

    interval = None
    if len(sent_at) > 1:
        interval = (sent_at[max(sent_at)] - sent_at[min(sent_at)]) / (max(sent_at) - min(sent_at))
    elif totals and totals[2] and int(totals[1]) > 1:
        interval = int(totals[2]) / 1000 / (int(totals[1]) - 1)
    if interval is not None:
        interval = float(f"{interval:.2g}") if interval > 0 else None  # ping runs a little slower than it was told
    notes = [f"{counted(repeats, 'repeated answer')} skipped"] if repeats else []
    return [by_number.get(first + index, np.nan) for index in range(count)], interval, notes


def _nearest(written: int, last: int) -> int:
    """The number that is nearest to the last one, among those that ping would write like this."""
    return written + SEQUENCE_NUMBERS * round((last - written) / SEQUENCE_NUMBERS)
