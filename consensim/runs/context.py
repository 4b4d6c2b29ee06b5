"""context.json: what a report needs of the scenario, so that redrawing runs no cost and no plugin."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from agent.arrays import Array
from agent.channel import Tally
from agent.links.effects import BUILT_IN_SETTINGS
from agent.links.effects.bandwidth import UNLIMITED
from agent.usercode import blaming_user_code
from consensim.analysis.traffic import numbers_sent_by_sample
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import features_of
from consensim.results.documents import Ages, Contours, RunContext, ScenarioContext, StoredEvent, StoredLink, plain
from consensim.results.outlines import outlines_of
from consensim.runs.description import describe_problem
from consensim.solver.solutions import Solution
from scenarios import schema
from scenarios.setup import RunSetup

INTERVENTIONS_IN_WORDS = {"start again": "started again", "crash": "agent {} crashed", "return": "agent {} came back"}
CONTOUR_POINTS = 49  # along each axis
CONTOUR_REACH = 0.58  # from the middle of the points, as a share of their span: a little past the outermost
ROOM_FOR_SETS = 1.5  # the paths keep within the sets, so a figure of those alone would show few of their edges
FIGURE_SHAPE = 1.4  # its width over its height
LIKE_UNITS = 100  # coordinates whose spans differ by less than this factor are drawn to one scale
# The contours cover the agents' paths while those stay within this many times the size of the starts and the optimum.
FRAMED = 1e3
FRAMED_IF_DIVERGED = 3


def describe_scenario(setup: RunSetup, fields: dict[str, int]) -> ScenarioContext:
    context: ScenarioContext = {
        "fields": fields,
        "meanings": {name: text for name, text in setup.algorithm.state_parts.items() if name in fields},
        "setup": describe_problem(setup.written),
        "left_eigenvector": setup.graph.left_eigenvector.tolist(),
        "links": [cast(StoredLink, {"weight": link.weight, **link.standing_settings}) for link, _ in setup.links],
        "events": describe_events(setup),
    }
    for feature in features_of(setup):
        context.update(cast(Any, feature.describe(setup)))
    return context


def describe_run(run: Assessment, fields: dict[str, int]) -> RunContext:
    cost = run.solution.cost
    scenario = describe_scenario(run.setup, fields)
    anchors = np.vstack([cost.starts, run.optimum.point if run.path is None else run.path])
    targets = None if run.targets is None else run.targets[: None if run.setup.moves else 1].tolist()
    reach = (FRAMED_IF_DIVERGED if run.outcome.ending == "diverged" else FRAMED) * (1 + np.nanmax(np.abs(anchors)))
    framed_points = run.x[np.abs(run.x).max(axis=-1) < reach]
    context: RunContext = {
        **scenario,
        "events": [*scenario["events"], *events_by_hand(run.outcome.link_changes, run.outcome.interventions)],
        "contours": contours(run.setup, run.solution, np.vstack([anchors, framed_points])),
        "flat": None if run.optimum.flat is None else run.optimum.flat.tolist(),
        "optimum_path": None if run.path is None else [plain(point) for point in run.path],
        "optimum_changes": run.optimum_changes,
        "targets": targets,
        "numbers_sent": numbers_sent_by_sample(run).tolist(),
        "ages": _ages(run),
        "margins": [],
    }
    for feature in features_of(run.setup):
        context.update(cast(Any, feature.context(run)))
    return context


def _ages(run: Assessment) -> Ages | None:
    if not run.outcome.tallies[Tally.AGE].any():
        return None
    record = run.outcome.ages
    if record is None or not record.stretches:
        return None
    seconds = run.setup.time_of
    stretches = [record.stretches[number] for number in sorted(record.stretches)]
    middles = (min(number * record.span + record.span // 2, run.last_step) for number in sorted(record.stretches))
    return {
        "times": list(map(seconds, middles)),
        "least": [seconds(each.least) for each in stretches],
        "mean": [run.setup.spec.step_size * each.total / each.readings for each in stretches],
        "greatest": [seconds(each.greatest) for each in stretches],
        "values": [seconds(age) for age in sorted(record.readings_by_age)],
        "readings": [readings for _, readings in sorted(record.readings_by_age.items())],
    }


def describe_events(setup: RunSetup) -> list[StoredEvent]:
    return [_event(event, setup) for event in setup.checked.events]


def events_by_hand(
    changes: Sequence[Mapping[str, Any]], interventions: Sequence[Mapping[str, Any]]
) -> list[StoredEvent]:
    """One for each request, however many links it changed."""
    links_by_request = defaultdict[tuple[float, tuple[tuple[str, Any], ...]], list[list[str]]](list)
    for change in changes:
        settings = tuple((key, change[key]) for key in BUILT_IN_SETTINGS if key in change)
        links_by_request[change["time"], settings].append([change["source"], change["target"]])

    events: list[StoredEvent] = []
    for (time, settings), links in links_by_request.items():
        which = f"link {' -> '.join(links[0])}" if len(links) == 1 else f"{len(links)} links"
        label = _label(which, dict(settings))
        events.append({"at": time, "until": time, "links": links, "settings": dict(settings), "label": label})
    for each in interventions:
        label = INTERVENTIONS_IN_WORDS[each["action"]].format(each["agent"])
        events.append({"at": each["time"], "until": each["time"], "label": label})
    return events


def contours(setup: RunSetup, solution: Solution, points: Array, reach: float = CONTOUR_REACH) -> Contours | None:
    """The cost on a grid around the points, and the sets there, in two dimensions."""
    cost = solution.cost
    if cost.dimension != 2 or (not setup.goal.needs_solving and not cost.regulariser.region.specs):
        return None
    low = np.nanmin(points, axis=0)
    high = np.nanmax(points, axis=0)
    middle = (low + high) / 2
    spans = np.maximum(high - low, 1e-3 * (1 + np.abs(high)))
    if setup.spec.sets_differ:
        spans = ROOM_FOR_SETS * np.maximum(spans, spans.max() / 2)
    if spans.max() < LIKE_UNITS * spans.min():
        spans = np.maximum(spans, [FIGURE_SHAPE * spans[1], spans[0] / FIGURE_SHAPE])
    x1, x2 = np.linspace(middle - reach * spans, middle + reach * spans, CONTOUR_POINTS).T
    with np.errstate(all="ignore"), blaming_user_code():
        values = cost.total(np.stack(np.meshgrid(x1, x2), axis=-1).reshape(-1, 2))
    grid: Contours = {"x1": x1.tolist(), "x2": x2.tolist(), "values": [plain(value) for value in values.tolist()]}
    grid["outlines"] = outlines_of(setup, solution.agents, grid)
    return grid


def _event(event: schema.Event, setup: RunSetup) -> StoredEvent:
    return {
        "at": event.at,
        "until": event.until,
        "every": event.every,
        "label": _event_in_words(event),
        "links": [list(pair) for pair in setup.graph.find_links(event.link)] if event.link else [],
        "settings": event.given(),
    }


def _event_in_words(event: schema.Event) -> str:
    if event.attack is not None:
        return f"agent {event.attack} sends {event.part or 'x'} = {event.sends}"
    if not event.link:
        return f"agent {event.crash} crashed"
    return _label("all links" if event.link.strip() == "*" else f"link {event.link}", event.given())


def _label(which: str, settings: Mapping[str, Any]) -> str:
    return f"{which}: {', '.join(_setting_in_words(key, value) for key, value in settings.items())}"


def _setting_in_words(key: str, value: Any) -> str:
    if key == "bandwidth" and value == UNLIMITED:
        return "unlimited bandwidth"
    if not isinstance(value, bool):
        return f"{key} {value}" if isinstance(value, str) else f"{key} {value:g}"
    if value:
        return key
    return "up" if key in ("down", "absent") else f"not {key}"
