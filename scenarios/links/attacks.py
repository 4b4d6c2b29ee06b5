"""Events with `attack`, as the lies that links carry."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from agent.algorithms import ALGORITHMS
from agent.brief import Brief
from agent.errors import InputError, located, suggest
from agent.links.lies import Lie, compile_lie
from agent.links.timing import Window
from scenarios.graphs.digraph import Digraph
from scenarios.links.frame_size import trial_cohort
from scenarios.schema import Event


class Attack(NamedTuple):
    agent: str
    lie: Lie
    number: int  # of its event


class Attacks:
    def __init__(self) -> None:
        self.all: list[Attack] = []
        self.lies = defaultdict[tuple[str, str], list[Lie]](list)  # by link

    def add(self, event: Event, number: int, window: Window, graph: Digraph) -> None:
        attacker = event.attack or ""
        with located("attack"):
            graph.require_agent(attacker)
        if event.sends is None:
            raise InputError('an attack needs the false value. Add it, as in sends = "[10, 10]" or sends = "-x".')
        listeners = [edge.target for edge in graph.edges if edge.source == attacker]
        deceived = listeners if event.to is None else event.to
        for name in deceived:
            if name not in listeners:
                raise InputError(f"to: agent {name} does not hear agent {attacker}. {suggest(name, listeners)}")
        if not deceived:
            raise InputError(f"nobody would hear this attack by agent {attacker}. Give it a listener.")
        lie = Lie(window, (event.part or "x").strip(), event.sends)
        self.all.append(Attack(attacker, lie, number))
        for name in deceived:
            self.lies[attacker, name].append(lie)

    def check(self, briefs: Sequence[Brief]) -> None:
        """Against the algorithm's frames."""
        if not self.all:
            return
        if len({attack.agent for attack in self.all}) == len(briefs):
            raise InputError("events: every agent attacks, which leaves nobody to judge. Let one stay honest.")
        algorithm = ALGORITHMS[briefs[0].algorithm]
        parts = [name for name in algorithm.shared if name not in algorithm.keyed]
        state = trial_cohort(briefs).state
        for _, lie, number in self.all:
            if lie.part not in parts:
                cause = "has an entry for each id" if lie.part in algorithm.shared else "is not sent"
                raise InputError(
                    f"events[{number}].part: in {algorithm.name}, '{lie.part}' {cause}, so it cannot be falsified. "
                    f"{suggest(lie.part, parts)}"
                )
            with located(f"events[{number}].sends"):
                compile_lie(lie.sends, state[lie.part].shape[-1])
