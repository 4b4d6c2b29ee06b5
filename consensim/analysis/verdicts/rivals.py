"""Which other algorithm `check` may speak of. It must be able to run the scenario as it stands.

None is advised in place of a plugin, since that is what its user has come to study.
"""

import math

from agent.algorithms import ALGORITHMS, BUILT_IN
from agent.errors import InputError
from scenarios.problems.abilities import check_generators, check_regularisers
from scenarios.setup import RunSetup


def can_run(setup: RunSetup, name: str) -> bool:
    algorithm = ALGORITHMS[name]
    try:
        algorithm.check_network(setup.graph.links.weight_by_pair, setup.spec.step_size)
        check_regularisers(setup.checked, algorithm)
        check_generators(setup.agents, algorithm)
    except InputError:
        return False
    trigger = setup.spec.trigger
    if trigger and algorithm.running_sums and trigger.heartbeat is None:
        return False
    return setup.dimension <= (algorithm.max_dimension or math.inf)


def second_order_rival(setup: RunSetup) -> str | None:
    """The algorithm to name where a first-order one is slow."""
    if setup.algorithm.second_order or setup.algorithm not in BUILT_IN:
        return None
    return next((name for name, each in ALGORITHMS.items() if each.second_order and can_run(setup, name)), None)
