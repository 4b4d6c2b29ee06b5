"""What only a trial of the algorithm shows: how large its frames are, and whether it keeps state outside its state."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS, BUILT_IN
from agent.arrays import Array
from agent.errors import join_some
from agent.links.effects import bits_per_number
from agent.links.effects.bandwidth import BITS_PER_NUMBER, Bandwidth
from agent.links.effects.base import Faults
from agent.links.hold import ZeroOrderHold
from agent.links.settings import InLink, effects_on
from agent.spec import Brief
from agent.stages.counting import counts_numbers
from agent.step import Cohort
from agent.usercode import blaming_user_code

WARM_UP_STEPS = 2  # in which a plugin may still fill its caches


def trial_cohort(brief: Brief) -> Cohort:
    """Gives the first agent that hears somebody, at its start."""
    listener = next(agent for agent in brief.agents if agent.links)
    with np.errstate(all="ignore"), blaming_user_code():
        return Cohort([Brief(brief.spec, (listener,))])


def step_on_its_echo(cohort: Cohort) -> None:
    """Lets a trial cohort take a step, in which every link holds the agent's own frame."""
    links = int(cohort.algorithm.me.in_degree.item())
    present = np.full((2, links), cohort.now.step)
    with np.errstate(all="ignore"), blaming_user_code():
        echo = cohort.frame if cohort.rows.addressed else cohort.frame.repeat(links, axis=1)
        cohort.advance(echo, ZeroOrderHold(cohort.now.step, present[:1], present))


def first_sample(brief: Brief) -> Array:
    """Gives what the results will record at step 0, as (agents, k)."""
    with np.errstate(all="ignore"), blaming_user_code():
        cohort = Cohort([brief])
        return cohort.sample(cohort.now)[0]


def numbers_in_a_frame(brief: Brief) -> int:
    """Counts them once the frame's sender has heard of all ids."""
    return trial_cohort(brief).layout.numbers(len(brief.agents))


def counted_numbers(brief: Brief) -> float:
    """As `numbers_in_a_frame`. An algorithm that counts its own numbers is taken at its first frame."""
    if counts_numbers(brief.spec):
        return float(trial_cohort(brief).now.bits.max()) / BITS_PER_NUMBER
    return float(numbers_in_a_frame(brief))


def with_frame_size(brief: Brief) -> Brief:
    """A link with a bandwidth must be told the size of a frame."""
    if Bandwidth not in effects_on(brief.links):
        return brief
    numbers = counted_numbers(brief)

    def sized(faults: Faults) -> Faults:
        return {**faults, "frame_bits": numbers * bits_per_number(faults)}

    def told(link: InLink) -> InLink:
        if Bandwidth not in effects_on([link]):
            return link
        changes = (
            replace(each, settings=sized(each.settings)) if "bits" in each.settings else each for each in link.changes
        )
        return link.with_fields(faults=sized(link.faults), changes=tuple(changes))

    return Brief(brief.spec, tuple(replace(agent, links=tuple(map(told, agent.links))) for agent in brief.agents))


def draws_at_random(brief: Brief) -> bool:
    """Whether a plugin asks for random numbers in its step."""
    if ALGORITHMS[brief.spec.algorithm] in BUILT_IN:
        return False
    cohort = trial_cohort(brief)
    cohort.algorithm.me.has_drawn = False
    step_on_its_echo(cohort)
    return cohort.algorithm.me.has_drawn


def notes_on_memory(brief: Brief) -> list[str]:
    """A crash wipes an agent's state. It cannot wipe what a plugin keeps on itself for all the agents of a batch."""
    if ALGORITHMS[brief.spec.algorithm] in BUILT_IN or not any(agent.crashes for agent in brief.agents):
        return []
    cohort = trial_cohort(Brief(brief.spec, tuple(replace(agent, crashes=()) for agent in brief.agents)))
    for _ in range(WARM_UP_STEPS):
        step_on_its_echo(cohort)
    before = _attributes(cohort)
    step_on_its_echo(cohort)
    changing = [f"self.{name}" for name, value in _attributes(cohort).items() if not _is_same(value, before.get(name))]
    if not changing:
        return []
    return [
        f"{type(cohort.algorithm).__name__} changes {join_some(changing)} at every step. A crash does not reset that "
        "for one agent alone, so the engines can differ after it. Keep it in the state that step returns."
    ]


def _attributes(cohort: Cohort) -> dict[str, Any]:
    own = {name: value for name, value in vars(cohort.algorithm).items() if name != "me"}
    return {name: _snapshot(value) for name, value in own.items()}


def _snapshot(value: Any) -> Any:
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    return copy.copy(value) if isinstance(value, np.ndarray) else repr(value)


def _is_same(one: Any, other: Any) -> bool:
    return str(one) == str(other) and not (isinstance(one, np.ndarray) and one.tobytes() != other.tobytes())
