"""What can be found wrong with a checked scenario before any process starts."""

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.base import Algorithm
from agent.costs.bank import CostBank
from agent.errors import InputError, UserCodeError, located
from agent.links.effects.delay import SelfDelay
from agent.links.settings import effects_on
from agent.spec import DENSE_SAMPLES
from agent.usercode import blaming_user_code
from consensim.engines.batch_check import mixing_of_rows
from consensim.engines.gradient_check import wrong_gradient
from scenarios import limits
from scenarios.links.trial import step_on_its_echo, trial_cohort
from scenarios.setup import RunSetup

WORKING_COPIES = 12  # of the agents' frames that a step holds at once, as measured for robust
COPIES_PER_LINK = 3  # of the frame that it holds
BYTES_PER_NUMBER = 8


def planned_frame_width(setup: RunSetup, algorithm: type[Algorithm]) -> int:
    """As the algorithm declares it, with nothing built."""
    further_width = setup.further_frame_width if algorithm is setup.algorithm else 0
    return algorithm.frame_width(setup.dimension, len(setup.agents)) + further_width


def memory_needed(setup: RunSetup, algorithm: type[Algorithm] | None = None) -> int:
    """In bytes, for one run on the batch engine. Agent processes hold about as much between them."""
    spec = setup.spec
    agents = len(setup.agents)
    links = len(setup.graph.links)
    width = planned_frame_width(setup, algorithm or setup.algorithm)
    steps_in_flight = min(spec.steps, setup.longest_delay) + 1
    rings = 2 if SelfDelay in effects_on([link for link, _ in setup.links]) else 1  # the second holds own frames
    senders = links if setup.links[0][0].is_addressed else agents
    frames = (rings * steps_in_flight + WORKING_COPIES) * senders + COPIES_PER_LINK * links
    arrivals = steps_in_flight * links
    sample_size = agents * (2 * setup.dimension + 2)  # x, v and two numbers more, as adaptive records
    samples = spec.steps // spec.sample_every + DENSE_SAMPLES
    # The samples are held twice, while they are stacked at the end.
    return BYTES_PER_NUMBER * (frames * width + arrivals + 2 * samples * sample_size)


def check_size(setup: RunSetup, engine: str) -> None:
    with located(setup.written.label):
        limits.at_most(
            len(setup.agents), limits.AGENTS[engine], f"agents on the {engine} engine", "Use --engine batch."
        )
        of_data = limits.BYTES_PER_DATUM * sum(np.size(agent.cost.arguments.get("data", ())) for agent in setup.agents)
        if (needed := of_data + memory_needed(setup)) > limits.MEMORY_BYTES:
            exact_ones = (each for each in BUILT_IN if each.exact_under_faults)
            fitting = [each.name for each in exact_ones if of_data + memory_needed(setup, each) <= limits.MEMORY_BYTES]
            smaller_frames = f" The smaller frames of --algorithm {fitting[0]} would fit too." if fitting else ""
            fix = "Use fewer agents, links, coordinates or rows, a shorter delay, or a larger step."
            limits.within_memory(needed, fix + smaller_frames)


def check_starts(setup: RunSetup, bank: CostBank | None = None) -> None:
    """`bank` has all the agents' costs, if they are built already."""
    if not setup.checked.has_cost:
        return
    starts = np.array([[agent.x0 for agent in setup.agents]])
    with np.errstate(all="ignore"), blaming_user_code():
        bank = bank or CostBank([agent.cost for agent in setup.agents], setup.dimension)
        sound = np.isfinite(bank.value(starts)[0]) & np.isfinite(bank.gradient(starts)[0]).all(axis=-1)
    if not sound.all():
        agent = setup.agents[sound.argmin()]
        raise InputError(
            f"{setup.written.label}: agents.{agent.id}: its cost or gradient is not a number at its start "
            f"{list(agent.x0)}. Choose an x0 where the cost is defined."
        )


def check_plugins(setup: RunSetup) -> None:
    """Refuses the user's own code where it would give wrong numbers."""
    if fault := wrong_gradient(setup) or mixing_of_rows(setup):
        raise UserCodeError(f"{setup.written.label}: {fault}")


def try_one_step(setup: RunSetup) -> dict[str, int]:
    """Lets one agent take a step on its own echo, and checks any plugin. Gives the width of each sampled field."""
    cohort = trial_cohort(setup.brief)
    cohort.hear_of(1)
    step_on_its_echo(cohort)
    with np.errstate(all="ignore"), blaming_user_code():
        if cohort.sample(cohort.now).shape[-1] != sum(cohort.fields.values()):
            raise UserCodeError(
                f"{setup.algorithm.__name__}.observe gives a part that grows with the ids heard of. "
                "Record something of fixed size, such as self.me.own(part)."
            )
    check_plugins(setup)
    return cohort.fields
