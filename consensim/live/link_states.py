"""What each link is set to at some time, and how that is shown."""

import math
from bisect import bisect_right
from typing import Any

from agent.links.settings import PERFECT
from consensim.live.recording import Recording
from consensim.reports.geometry import window_of
from consensim.results.documents import StoredEvent

OUT_OF_RANGE = "out of range"
IDLE = "idle"  # because one of its ends has crashed
CUT = "cut"
CLEAN = "clean"
CARRYING_NOTHING = (OUT_OF_RANGE, IDLE, CUT)
# From the worst down: a link has the first state that holds. None is an agent's colour.
COLOURS = {
    OUT_OF_RANGE: "#FFFFFF00",
    IDLE: "#E3A6AF",
    CUT: "#B00020",
    "noisy": "#6A3D9A",
    "lossy": "#8C5A2B",
    "delayed": "#1A1A1A",
    CLEAN: "#C0C0C0",
}


def links_at(recording: Recording, time: float) -> list[dict[str, Any]]:
    """Gives each link's ends and settings, and what else decides its state."""
    links = {
        (ends["source"], ends["target"]): {**PERFECT, **settings, "source": ends["source"], "target": ends["target"]}
        for ends, settings in zip(recording.summary["links"], recording.context["links"], strict=True)
    }
    moment = recording.moments[max(0, bisect_right(recording.moments, time, key=lambda each: each.time) - 1)]
    # A change by hand has no length, and stands over whatever the scenario's events do later. It counts once it is
    # accepted, though its first sample may still be on the way.
    is_latest = time == recording.moments[-1].time
    for event in sorted(recording.events, key=lambda event: (_is_by_hand(event), event["at"])):
        holds = (time >= event["at"] or is_latest) if _is_by_hand(event) else window_of(event).covers(time)
        for source, target in event.get("links", ()) if holds else ():
            links[source, target] |= event["settings"]

    for pair, link in links.items():
        link[IDLE] = not moment.away.isdisjoint(pair)
    for link, transit in zip(links.values(), recording.transits, strict=False):
        link["transit"] = transit
    if moment.places is not None and (ranges := recording.context.get("ranges")):
        places = dict(zip(recording.agents, moment.places.tolist(), strict=True))
        for ((source, target), link), reach in zip(links.items(), ranges, strict=True):
            link[OUT_OF_RANGE] = math.dist(places[source], places[target]) > (reach or math.inf)
    return list(links.values())


def _is_by_hand(event: StoredEvent) -> bool:
    return event["until"] == event["at"]


def state_of(link: dict[str, Any]) -> str:
    holds = {
        OUT_OF_RANGE: link.get(OUT_OF_RANGE),
        IDLE: link[IDLE],
        CUT: link["down"] or link["absent"] or link["loss"] == 1,
        "noisy": link["noise"] or link["quantum"],
        "lossy": link["loss"],
        "delayed": link["delay"] or link["jitter"] or link["bandwidth"],
    }
    return next((state for state, value in holds.items() if value), CLEAN)


def settings_in_words(link: dict[str, Any]) -> str:
    """One that varies with the time is text already."""
    forms = {"delay": "{:g} s", "jitter": "{:g} s", "loss": "{:.0%}", "noise": "{:g}"}
    forms |= {"bandwidth": "{:,g} bit/s"} if link["bandwidth"] else {}
    texts = {key: link[key] if isinstance(link[key], str) else form.format(link[key]) for key, form in forms.items()}
    if transit := link.get("transit"):
        texts["really in transit for"] = " and at most ".join(map(milliseconds, transit))
    return ", ".join(f"{key} {text}" for key, text in texts.items())


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.4g} ms"


def name_of(link: dict[str, Any]) -> str:
    return f"{link['source']} -> {link['target']}"
