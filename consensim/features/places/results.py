"""What the results say of places, and of links that come and go."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np

from agent.errors import join_some, name_agents
from agent.stages.motion import POSITION
from consensim.analysis.stretches import ObservedRuns
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Change, Feature
from consensim.features.places.approach import Approach, ApproachFollower, PlacesContext, PlacesSummary
from consensim.reports.geometry import is_crowded
from consensim.reports.wording import Line, ShownTable, traffic_tables
from consensim.results.documents import plain
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.status import Status
from scenarios.graphs.digraph import connectivity_gap
from scenarios.setup import RunSetup

LONGER_RANGE = 2  # times, which a diagnosis tries
MOST_GROUPS = 6


class PlaceResults(Feature):
    summary_keys = PlacesSummary
    context_keys = PlacesContext

    def is_used(self, setup: RunSetup) -> bool:
        return bool(setup.motion.starts or setup.motion.recorded_as)

    def is_in(self, result: RunData) -> bool:
        return bool(result.context.get("positions") or result.context.get("positions_in"))

    def faults(self, setup: RunSetup) -> list[str]:
        return ["links that come and go"] if setup.spec.links_move else []

    def describe(self, setup: RunSetup) -> Mapping[str, Any]:
        return {
            "positions": {name: list(point) for name, point in setup.motion.starts.items()},
            "positions_in": setup.motion.recorded_as,
            "ranges": [plain(link.reach) for link, _ in setup.links] if setup.spec.links_move else None,
        }

    def follower(self, runs: ObservedRuns, folder: Folder | None) -> ApproachFollower | None:
        return ApproachFollower(runs) if runs.longest.motion.recorded_as else None

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        return [_parting(run).in_words] if run.outcome.ending in ("finished", "diverged") else []

    def cause(self, run: Assessment, status: Status) -> str | None:
        """The remark has said it already."""
        return "" if _parting(run).lasts else None

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        closest: Approach | None = run.outcome.observed.get(self.name)
        if closest is None:
            return {}
        return PlacesSummary(
            least_separation=closest.distance,
            least_separation_time=run.setup.time_of(closest.step),
            closest_agents=[run.setup.graph.ids[position] for position in closest.agents],
        )

    def context(self, run: Assessment) -> Mapping[str, Any]:
        closest: Approach | None = run.outcome.observed.get(self.name)
        return {} if closest is None else PlacesContext(closest_places=closest.places)

    def lines(self, result: RunData) -> list[Line]:
        summary = cast(PlacesSummary, result.summary)
        if "least_separation" not in summary:
            return []
        when = f"at t = {summary['least_separation_time']:g}, between {name_agents(summary['closest_agents'])}"
        return [Line("least separation", f"{summary['least_separation']:.3g} {when}")]

    def tables(self, result: RunData) -> list[ShownTable]:
        """A radio's traffic is what drains its battery."""
        return traffic_tables(result.summary)

    def film(self, result: RunData) -> bytes | None:
        from consensim.features.places.film import film_of  # loads Matplotlib

        return film_of(result) if result.context.get("positions_in") else None

    def changes_to_try(self, setup: RunSetup) -> list[Change]:
        if setup.checked.graph.range is None or not setup.spec.links_move:
            return []
        longer = LONGER_RANGE * setup.checked.graph.range
        return [Change("graph.range", longer, f"with a range of {longer:g} m", {"graph.range": longer})]

    def stands_in_for(self, result: RunData) -> Collection[str]:
        recorded = [POSITION] if result.context.get("positions_in") == POSITION else []
        return [*recorded, *(["graph"] if result.context.get("ranges") or is_crowded(result) else [])]


class _Parting(NamedTuple):
    in_words: str = ""
    lasts: bool = False  # to the end


@lru_cache(maxsize=1)  # the remark and the cause both ask
def _parting(run: Assessment) -> _Parting:
    """Says when the network was apart, at the samples."""
    setup = run.setup
    if not setup.spec.links_move:
        return _Parting()
    graph = setup.graph
    positions = run.outcome.states[POSITION]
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
        return _Parting()
    last = int(np.flatnonzero(is_apart)[-1])
    first = int(np.flatnonzero(~is_apart[:last]).max(initial=-1)) + 1
    began = (
        "was apart from the start" if first == 0 else f"came apart at t = {setup.time_of(run.outcome.steps[first]):g}"
    )
    groups = _groups(*network_at(last if is_apart[-1] else first))
    if is_apart[-1]:
        return _Parting(f"The network {began}, and ends in the groups {groups}.", lasts=True)
    whole_again = setup.time_of(run.outcome.steps[last + 1])
    return _Parting(f"The network {began}, in the groups {groups}, and was whole again by t = {whole_again:g}.")


def _groups(ids: Sequence[str], links: Sequence[tuple[str, str]]) -> str:
    import networkx  # slow to import

    graph = networkx.DiGraph(list(links))
    graph.add_nodes_from(ids)
    parts = sorted(
        ([name for name in ids if name in part] for part in networkx.strongly_connected_components(graph)),
        key=lambda part: ids.index(part[0]),
    )
    return join_some([f"{{{join_some(part)}}}" for part in parts], MOST_GROUPS)


FEATURE = PlaceResults()
