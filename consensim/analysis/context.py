"""context.json: what a report needs of the scenario, so that redrawing runs no cost and no plugin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs.dispatch import Dispatch
from agent.links.effects import LINK_SETTINGS, SETTINGS
from agent.usercode import blaming_user_code
from consensim.analysis.outline import outline
from consensim.analysis.solver.objective import SummedCost
from consensim.analysis.summary import plain
from consensim.analysis.verdicts.assessment import Assessment
from scenarios.resolved import Setup

CONTOUR_POINTS = 49  # along each axis
SANE = 1e3  # paths are framed while they stay within this many times their starting size


def describe_scenario(setup: Setup, fields: dict[str, int]) -> dict[str, Any]:
    """The part that is known before the run."""
    return {
        "fields": fields,
        "setup": outline(setup.source),
        "left_eigenvector": setup.graph.left_eigenvector.tolist(),
        "links": [
            {"weight": link.weight, **{key: link.faults[key] for key in LINK_SETTINGS}} for link, _ in setup.links
        ],
        "events": [
            {
                "at": event.at,
                "until": event.until,
                "every": event.every,
                "label": _label(f"link {event.link}", event.given()) if event.link else f"agent {event.crash} crashed",
                "links": setup.graph.find_links(event.link) if event.link else [],
                "settings": event.given(),
            }
            for event in setup.document.events
        ],
        "constraint": setup.common.constraint
        and {
            key: np.nan_to_num(part).tolist() if key != "kind" else part
            for key, part in setup.common.constraint.items()
        },
    }


def describe_run(found: Assessment, fields: dict[str, int]) -> dict[str, Any]:
    """The whole of it."""
    setup, flat = found.setup, found.optimum.flat
    context = describe_scenario(setup, fields)
    context["events"] += events_by_hand(found.outcome.link_changes)
    anchors = np.vstack([found.solution.cost.starts, found.optimum.point if found.path is None else found.path])
    reach = (3 if found.outcome.ending == "diverged" else SANE) * (1 + np.nanmax(np.abs(anchors)))
    return context | {
        "contours": contours(found.solution.cost, np.vstack([anchors, found.x[np.abs(found.x).max(axis=-1) < reach]])),
        "flat": None if flat is None else flat.tolist(),
        "optimum_path": None if found.path is None else [plain(point) for point in found.path],
        "generators": _generators(found),
    }


def events_by_hand(changes: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One for each request, however many links it changed."""
    requests: dict[tuple[float, str], dict[str, Any]] = {}
    for change in changes:
        settings = {key: change[key] for key in SETTINGS if key in change}
        event = {"at": change["time"], "until": change["time"], "links": [], "settings": settings}
        requests.setdefault((change["time"], repr(settings)), event)["links"].append(
            [change["source"], change["target"]]
        )
    for event in requests.values():
        count = len(event["links"])
        event["label"] = _label(
            f"link {' -> '.join(event['links'][0])}" if count == 1 else f"{count} links", event["settings"]
        )
    return list(requests.values())


def _label(which: str, settings: Mapping[str, Any]) -> str:
    words = (f"{key} {value:g}" if SETTINGS[key].range else key if value else "up" for key, value in settings.items())
    return f"{which}: {', '.join(words)}"


def contours(cost: SummedCost, points: Array, reach: float = 0.58) -> dict[str, Any] | None:
    """The cost on a grid around the points, in two dimensions."""
    if cost.dimension != 2:
        return None
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    spans = np.maximum(high - low, 1e-3 * (1 + np.abs(high)))
    if spans.max() < 100 * spans.min():  # of a like unit, so they are drawn to one scale
        spans = np.maximum(spans, [1.4 * spans[1], spans[0] / 1.4])
    first, second = np.linspace((low + high) / 2 - reach * spans, (low + high) / 2 + reach * spans, CONTOUR_POINTS).T
    with np.errstate(all="ignore"), blaming_user_code():
        values = cost.total(np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2))
    return {"x1": first.tolist(), "x2": second.tolist(), "values": [plain(value) for value in values.tolist()]}


def _generators(found: Assessment) -> dict[str, Any] | None:
    ids, costs = found.setup.graph.ids, found.solution.cost.bank.objects
    own = {ids[found.alive[at]]: cost for at, cost in costs.items() if isinstance(cost, Dispatch)}
    rows = {name: np.column_stack([cost.a, cost.b, cost.low, cost.high]).tolist() for name, cost in own.items()}
    return {"demand": sum(cost.demand for cost in own.values()), "by_agent": rows} if own else None
