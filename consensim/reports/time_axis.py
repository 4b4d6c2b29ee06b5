"""A run's time axis: cut to where something happens, with its events named along the top."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from agent.arrays import Array
from agent.links.effects.bandwidth import BITS_PER_NUMBER
from consensim.reports.geometry import EVENT, event_spans
from consensim.reports.style import font_points, short, size_in_points
from consensim.results.documents import RunContext, StoredEvent
from consensim.results.run_data import RunData

AXIS_NAMES = {"time": "time (s)", "steps": "steps", "bytes": "bytes sent", "numbers_sent": "numbers sent"}
BYTES_PER_NUMBER = BITS_PER_NUMBER // 8
VISIBLE = 0.01  # of the plot's range
WELL_WITHIN = 0.1  # of the tolerance
MOST_LANES = 4  # along the top, each for one event
WORTH_CUTTING = 0.6  # the axis ends early only if that leaves less than this share of the run
LETTER_WIDTH = 0.58  # on average, as a share of the font's size
AFTER_THE_CALM = 1.5  # times the time at which the lines have come to rest, the axis ends
EDGE = 0.02  # of the axis, left free at its ends
TALLEST_LANE = 0.11  # of the plot
LANE_FONTS = 2.1  # a lane's height, in sizes of its font
LINE_DEPTH = 0.85  # how far down its lane an event's line runs
TEXT_LIFT = 0.12  # of a lane, from that line to its label


@dataclass(frozen=True, repr=False, eq=False)
class Redrawn(RunData):
    """A run whose `times`, and those of its events, are counted in something else."""

    x_axis: str


def along(result: RunData, x_axis: str) -> RunData:
    if x_axis == "time":
        return result
    summary = result.summary
    shares = result.times / (summary["time"] or 1)
    places = shares * summary["steps"]
    if x_axis == "bytes":  # a folder of an earlier release has only the total
        total = sum(link.get("numbers_sent", 0) for link in summary["links"])
        numbers = np.array(result.context.get("numbers_sent", shares * total))
        places = numbers * summary.get("bytes_sent", BYTES_PER_NUMBER * total) / max(1, total)

    def place(time: float) -> float:
        return float(np.interp(time, result.times, places, right=np.inf))

    events: list[StoredEvent] = [
        {**event, "at": place(event["at"]), "until": event["until"] and place(event["until"]), "every": None}
        for event in result.context["events"]
    ]
    changes = list(map(place, result.context.get("optimum_changes", ())))
    context: RunContext = {**result.context, "events": events, "optimum_changes": changes}
    return Redrawn(summary, places, result.states, context, x_axis, metrics=result.metrics)


def last_change(times: Array, values: Array, visible: float = VISIBLE) -> float:
    """A time after which the lines, (samples, lines), stay as they end."""
    values = np.where(np.isfinite(values), values, np.nan).reshape(len(times), -1)
    span = np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None)
    changed = (np.abs(values - values[-1]) > visible * span) | (np.isnan(values) != np.isnan(values[-1]))
    moving = np.flatnonzero(changed.any(axis=1))
    calm = AFTER_THE_CALM * times[min(moving[-1] + 1, len(times) - 1)] if len(moving) else np.inf
    return float(calm if calm < WORTH_CUTTING * times[-1] else times[-1])


@lru_cache(maxsize=1)
def shown_until(result: RunData) -> float:
    """All the panels of a run end at one time: once x is at rest, and its distances are well within the tolerance."""
    if result.summary.get("tracking_error") is not None or result.metrics or "requirements" in result.summary:
        return float(result.times[-1])
    distances = np.column_stack([result.optimality_errors, result.consensus_errors])
    logs = np.log(np.maximum(distances, WELL_WITHIN * result.summary["tolerance"]))
    return max(last_change(result.times, result.x), last_change(result.times, logs))


def time_axis(axes: Axes, result: RunData, quantity: str) -> None:
    whole = float(result.times[-1])
    end = shown_until(result)
    name = AXIS_NAMES[result.x_axis if isinstance(result, Redrawn) else "time"]
    axes.set(xlabel=name if end == whole else f"{name}, of {whole:g} in all", ylabel=quantity)
    if end < whole:
        axes.set_xlim(-EDGE * end, end)
    mark_events(axes, result.context["events"], end)


def mark_events(axes: Axes, events: list[StoredEvent], end: float) -> None:
    if not (events := [event for event in events if event["at"] <= end]):
        return
    lanes = [[event] for event in events]
    if len(lanes) > MOST_LANES:
        lanes[MOST_LANES - 1 :] = [events[MOST_LANES - 1 :]]
    (width, height) = size_in_points(axes)
    font = font_points("x-small")
    pitch = min(TALLEST_LANE, LANE_FONTS * font / height)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    ticks = [tick for tick in axes.get_yticks() if low <= scale.transform(np.array([tick]))[0] <= high]
    axes.yaxis.set_ticks(ticks)  # none beside the lanes
    axes.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - pitch * len(lanes))])))
    on_time: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": EVENT}
    for number, lane in enumerate(lanes):
        y = 1 - pitch * (number + LINE_DEPTH)
        first = lane[0]
        spans = np.array([span for event in lane for span in event_spans(event, end)]).reshape(-1, 2)
        axes.hlines(np.full(len(spans), y), *spans.T, linewidth=1.8, **on_time)
        edges = [edge for event in lane if not event.get("every") for edge in {event["at"], event["until"]} if edge]
        axes.vlines([edge for edge in edges if edge < end], 0, y, linewidth=0.6, linestyles=":", **on_time)
        text = first["label"] + (f", every {first['every']:g} s" if first.get("every") else "")
        text = short(text if len(lane) == 1 else f"{len(lane)} more events", int(width / font / LETTER_WIDTH))
        start = min(first["at"], end * max(0, 1 - EDGE - LETTER_WIDTH * font * len(text) / width))
        axes.text(start, y + TEXT_LIFT * pitch, text, fontsize="x-small", va="bottom", **on_time)
