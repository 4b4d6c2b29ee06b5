"""The algorithms, by name."""

from typing import TypeVar

from agent.algorithms.adaptive import Adaptive
from agent.algorithms.base import TELLABLE, Algorithm, defines, sends_by_link
from agent.algorithms.baselines.admm import Admm
from agent.algorithms.baselines.asy_sonata import AsySonata
from agent.algorithms.baselines.consensus import Consensus
from agent.algorithms.baselines.dgd import Dgd
from agent.algorithms.baselines.diffusion import Diffusion
from agent.algorithms.baselines.extra import Extra
from agent.algorithms.baselines.frost import Frost
from agent.algorithms.baselines.gradient_tracking import GradientTracking
from agent.algorithms.baselines.kia import Kia
from agent.algorithms.baselines.li import Li
from agent.algorithms.baselines.push_diging import PushDiging
from agent.algorithms.baselines.push_pull import PushPull
from agent.algorithms.baselines.trimmed_mean import TrimmedMean
from agent.algorithms.baselines.zhu import Zhu
from agent.algorithms.newton.method import Newton
from agent.algorithms.robust import Robust
from agent.errors import InputError, suggest
from agent.usercode import remember_source

BUILT_IN = (
    *(Adaptive, Robust, Newton, Kia, Zhu, Li, Frost, PushPull, PushDiging, Dgd, Extra, AsySonata),
    *(GradientTracking, Diffusion, Admm, Consensus, TrimmedMean),
)
ALGORITHMS: dict[str, type[Algorithm]] = {algorithm.name: algorithm for algorithm in BUILT_IN}
FOR_ANY_ALGORITHM = ("mixing", "minibatch", "gradient_noise")  # keys of [algorithm] that are no parameters

AlgorithmClass = TypeVar("AlgorithmClass", bound=type[Algorithm])


def register_algorithm(algorithm: AlgorithmClass) -> AlgorithmClass:
    """A class decorator that makes an `Algorithm` available under its `name`, in scenarios and to `--algorithm`.

    A later registration of the same name replaces an earlier one. A plugin may also take a built-in's name. Runs
    then warn of it, and record it.

    Args:
        algorithm: A subclass of `Algorithm`, with a `name`, its `shared` parts, `start` and `step`.

    Returns:
        The class itself.

    Raises:
        InputError: The class lacks one of those, or has a trait that is not valid.
    """
    place = f"class {algorithm.__name__}"
    if not isinstance(getattr(algorithm, "name", None), str):
        raise InputError(f'{place} has no name. Add a line such as: name = "mine"')
    if not isinstance(getattr(algorithm, "shared", None), tuple | list) or not algorithm.shared:
        raise InputError(f'{place} does not say what it sends. Add a line such as: shared = ("x",)')
    if algorithm.__abstractmethods__:
        raise InputError(f"{place} is incomplete. Define {' and '.join(sorted(algorithm.__abstractmethods__))}.")
    for fact in algorithm.told:
        if fact not in TELLABLE:
            raise InputError(f"{place} cannot be told '{fact}'. {suggest(fact, TELLABLE)}")
    if isinstance(algorithm.structural, str) or not set(algorithm.structural) <= set(algorithm.defaults):
        raise InputError(f'{place}: structural must list parameters from its defaults, as in structural = ("memory",).')
    if isinstance(algorithm.by_link, str) or not {"x", *algorithm.keyed}.isdisjoint(algorithm.by_link):
        raise InputError(f'{place}: by_link must list parts other than x and the keyed ones, as in by_link = ("z",).')
    if sends_by_link(algorithm) and defines(algorithm, "should_send"):
        raise InputError(f"{place} sends each neighbour its own frame. Define should_send_to in place of should_send.")
    if taken := sorted(set(FOR_ANY_ALGORITHM) & set(map(str.lower, algorithm.defaults))):
        raise InputError(f"{place}: algorithm.{taken[0]} is a setting of every algorithm. Rename that parameter.")
    remember_source(algorithm)
    ALGORITHMS[algorithm.name.lower()] = algorithm
    return algorithm
