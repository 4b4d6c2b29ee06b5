"""Events with `attack`, as the links carry them."""

from collections import defaultdict
from typing import NamedTuple

from agent.algorithms import ALGORITHMS
from agent.errors import InputError, located, suggest
from agent.links.settings import Attack
from agent.links.timing import Window
from agent.spec import Brief
from agent.stages.attack import compile_attack
from scenarios.graphs.digraph import Digraph
from scenarios.links.trial import trial_cohort
from scenarios.schema import Event


class AttackEvent(NamedTuple):
    agent: str
    attack: Attack
    number: int  # of its event


class AttackEvents:
    def __init__(self) -> None:
        self.all: list[AttackEvent] = []
        self.by_link = defaultdict[tuple[str, str], list[Attack]](list)  # by link

    def add(self, event: Event, number: int, window: Window, graph: Digraph) -> None:
        attacker = event.attack or ""
        with located("attack"):
            graph.require_agent(attacker)
        if event.sends is None:
            raise InputError('an attack needs the false value. Add it, as in sends = "[10, 10]" or sends = "-x".')
        listeners = [target for source, target in graph.links.pairs if source == attacker]
        deceived = listeners if event.to is None else event.to
        for name in deceived:
            if name not in listeners:
                raise InputError(f"to: agent {name} does not hear agent {attacker}. {suggest(name, listeners)}")
        if not deceived:
            raise InputError(f"nobody would hear this attack by agent {attacker}. Give it a listener.")
        attack = Attack(window, (event.part or "x").strip(), event.sends)
        self.all.append(AttackEvent(attacker, attack, number))
        for name in deceived:
            self.by_link[attacker, name].append(attack)

    def check(self, brief: Brief) -> None:
        """Checks them against the algorithm's frames."""
        if not self.all:
            return
        if len({event.agent for event in self.all}) == len(brief.agents):
            raise InputError("events: every agent attacks, which leaves nobody to judge. Let one stay honest.")
        algorithm = ALGORITHMS[brief.spec.algorithm]
        parts = [name for name in algorithm.shared if name not in algorithm.keyed]
        state = trial_cohort(brief).now.state
        for _, attack, number in self.all:
            if attack.part not in parts:
                cause = "has an entry for each id" if attack.part in algorithm.shared else "is not sent"
                raise InputError(
                    f"events[{number}].part: in {algorithm.name}, '{attack.part}' {cause}, so it cannot be falsified. "
                    f"{suggest(attack.part, parts)}"
                )
            with located(f"events[{number}].sends"):
                compile_attack(attack.sends, state[attack.part].shape[-1])
