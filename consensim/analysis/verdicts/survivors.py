"""What is left of the network at the end of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from agent.links.effects.base import Faults
from scenarios.graphs.digraph import connectivity_gap
from scenarios.setup import RunSetup


class Survivors:
    """A link counts as dead if it carries nothing through the run's second half, or from the end on for good."""

    def __init__(
        self, setup: RunSetup, alive: list[int], last_step: int, by_hand: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        self._setup = setup
        self._last_step = last_step
        survivors = [setup.graph.ids[position] for position in alive]
        is_alive = set(survivors)
        self.away = [name for name in setup.graph.ids if name not in is_alive]

        changed_by_hand: dict[tuple[str, str], dict[str, Any]] = {}
        for change in by_hand:
            changed_by_hand.setdefault((change["source"], change["target"]), {}).update(change)
        self.dead_links: set[tuple[str, str]] = set()  # those into a survivor
        for link, target in setup.links:
            pair = link.source, target
            second_half = link.every_setting(last_step // 2, last_step)
            from_the_end_on = link.every_setting(max(0, last_step - 1))
            is_dead = any(
                all(_carries_nothing({**faults, **changed_by_hand.get(pair, {})}) for faults in span)
                for span in (second_half, from_the_end_on)
            )
            if target in is_alive and (is_dead or link.source not in is_alive):
                self.dead_links.add(pair)

        working = (pair for pair in setup.graph.pairs - self.dead_links if is_alive.issuperset(pair))
        # In words, who can no longer be reached from whom.
        self.gap = connectivity_gap(survivors, working, may_be_led=setup.graph.may_be_led) if self.dead_links else None
        self.loss_of_connection = (
            "no longer has an agent that reaches all" if setup.graph.may_be_led else "is no longer strongly connected"
        )

    def fell_silent_after(self, step: int) -> bool:
        """Whether the scenario lets one of the dead links carry a frame at that step, or later."""
        crashed = {agent.id for agent in self._setup.agents if agent.is_crashed(step)}
        return any(
            step < 0
            or not (link.source in crashed or all(map(_carries_nothing, link.every_setting(step, self._last_step))))
            for link, target in self._setup.links
            if (link.source, target) in self.dead_links
        )


def _carries_nothing(faults: Faults) -> bool:
    return bool(faults["down"] or faults["absent"] or 1 in (faults["loss"], faults["dropout"]))
