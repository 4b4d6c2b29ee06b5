"""What a verdict says of bodies, and of links that come and go."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import numpy as np

from agent.errors import join_some
from agent.plants import BUILT_IN, PlantSpec
from agent.plants.linear import Linear
from agent.stages.motion import POSITION
from consensim.analysis.distances import goal_error
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import duration_needed
from consensim.engines.outcome import split_fields
from scenarios.graphs.digraph import connectivity_gap

MOST_GROUPS = 6


def bodies_lag(run: Assessment) -> str | None:
    """Says so if the estimates have arrived, and the bodies have not."""
    setup = run.setup
    if not setup.spec.has_bodies or run.errors[-1] <= run.tolerance:
        return None
    estimates = run.last_estimates[None]
    places = setup.goal.places(estimates, [setup.time_of(run.last_step)], run.optimum.point)
    if not goal_error(estimates, places, run.optimum.flat)[0] <= run.tolerance:
        return None
    duration = duration_needed(run)
    keys = {key for agent in setup.agents if agent.plant for key in _keys_for_speed(agent.plant)}
    cures = [f"--duration {duration:g}"] if duration else []
    cures += [f"a higher {' or '.join(sorted(keys))} for them"] if keys else []
    advice = f" Try {', or '.join(cures)}." if cures else ""
    return f"The estimates have arrived, but the bodies have not.{advice}"


def _keys_for_speed(plant: PlantSpec) -> list[str]:
    """Those that this body has, and that make it quicker. Nothing is known of what a plugin's keys do."""
    if plant.kind not in BUILT_IN:
        return []
    if BUILT_IN[plant.kind] is Linear:
        return ["K"]
    return ["gain", *(key for key in plant.arguments if key.startswith("max_"))]


def connection(run: Assessment) -> tuple[str, bool]:
    """Says when the network was apart, at the samples, and whether it still is at the end."""
    setup = run.setup
    if not setup.spec.links_move:
        return "", False
    graph = setup.graph
    positions = split_fields(run.outcome.samples, run.outcome.fields)[POSITION]
    pairs = [(link.source, target) for link, target in setup.links]
    sources, targets = np.array([[graph.index[name] for name in pair] for pair in pairs]).T
    reach = np.array([link.reach for link, _ in setup.links])

    def network_at(sample: int) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...]]:
        places = positions[sample]
        is_there = np.linalg.norm(places[sources] - places[targets], axis=1) <= reach
        return tuple(compress(graph.ids, ~np.isnan(places[:, 0]))), tuple(compress(pairs, is_there))

    @lru_cache(maxsize=1)  # the links change only now and then
    def has_a_gap(ids: tuple[str, ...], links: tuple[tuple[str, str], ...]) -> bool:
        return bool(ids and connectivity_gap(ids, links, may_be_led=graph.may_be_led))

    is_apart = np.array([has_a_gap(*network_at(sample)) for sample in range(len(positions))])
    if not is_apart.any():
        return "", False
    last = int(np.flatnonzero(is_apart)[-1])
    first = int(np.flatnonzero(~is_apart[:last]).max(initial=-1)) + 1
    began = (
        "was apart from the start" if first == 0 else f"came apart at t = {setup.time_of(run.outcome.steps[first]):g}"
    )
    groups = _groups(*network_at(last if is_apart[-1] else first))
    if is_apart[-1]:
        return f"The network {began}, and ends in the groups {groups}. Try a longer graph.range.", True
    return (
        f"The network {began}, in the groups {groups}, and was whole again by t = "
        f"{setup.time_of(run.outcome.steps[last + 1]):g}.",
        False,
    )


def _groups(ids: Sequence[str], links: Sequence[tuple[str, str]]) -> str:
    import networkx  # slow to import

    graph = networkx.DiGraph(list(links))
    graph.add_nodes_from(ids)
    parts = sorted(
        ([name for name in ids if name in part] for part in networkx.strongly_connected_components(graph)),
        key=lambda part: ids.index(part[0]),
    )
    return join_some([f"{{{join_some(part)}}}" for part in parts], MOST_GROUPS)
