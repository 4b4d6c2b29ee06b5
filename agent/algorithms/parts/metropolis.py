"""What the discrete methods for two-way graphs have in common. They average with `Inbox.mix`."""

from collections.abc import Mapping

from agent.algorithms.base import Algorithm
from agent.errors import InputError
from agent.ranges import POSITIVE

METROPOLIS_PARTS = {"x": "its estimate of the optimum", "degree": "how many in-links it has"}


class TwoWay(Algorithm):
    """Needs mixing weights that are doubly stochastic, as Metropolis weights are where every link runs both ways."""

    exact = ("degree",)
    defaults = {"alpha": 0.01}
    ranges = {"alpha": POSITIVE}
    step_parameter = "alpha"

    @classmethod
    def check_network(cls, weights: Mapping[tuple[str, str], float], step_size: float) -> None:
        for source, target in weights:
            if (target, source) not in weights:
                raise InputError(
                    f"algorithm.name: {cls.name} needs every link to run both ways, and {source} -> {target} has no "
                    "reverse. Set graph.undirected = true, or use push-pull or newton."
                )
