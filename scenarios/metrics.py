"""What can be measured at each sample of a run, by name."""

from collections.abc import Callable, Collection, Mapping
from enum import Enum
from typing import Any, NamedTuple, TypeVar

from agent.errors import InputError, suggest
from agent.spec import EVERY_FIELD
from agent.stages.bodies import BODY, INPUT, OUTPUT
from agent.stages.motion import POSITION
from agent.usercode import remember_source

LONGEST_NAME = 100
# The columns that the results have already.
TAKEN = (
    *("run", "time", "steps", "seed", "status", "message", "numbers_sent", "bytes_sent", "settling_time"),
    *("optimality_error", "consensus_error", "tracking_error", "cost_gap", "noise_floor"),
)
TAIL_MEAN = "_tail_mean"  # after a metric's name, for its mean over the last fifth

Function = TypeVar("Function", bound=Callable[..., Any])


class Need(Enum):
    """What a scenario must have for some metric, in the words for one that lacks it."""

    COST = "a cost, and the scenario has none. Set problem.cost"
    PLACE = "an optimum, and these agents have no common one. Set problem.cost or problem.optimum for all"
    MINIMISER = "an optimum, and these agents have targets of their own. Give all the same problem.optimum"
    BODIES = "bodies, and the agents have none. Set problem.plant"
    WHEREABOUTS = "a body or a position for every agent. Set problem.plant or graph.positions"
    SUPPLY = "a dispatch or an allocation, and no agent has such a cost. Set problem.cost to one"
    SETS = "a constraint, and the scenario has none. Set problem.constraint"


class Metric(NamedTuple):
    about: str
    function: Callable[[Any], Any] | None = None  # of a view. A built-in one is worked out for all samples at once.
    needs: tuple[Need, ...] = ()
    reads: tuple[str, ...] = ("x", OUTPUT)  # the fields of a sample, as far as a run has them


METRICS = {
    "mean_squared_error": Metric(
        "The mean over the agents of the squared distance from the optimum.", needs=(Need.PLACE,)
    ),
    "gradient_norm": Metric("The length of the summed cost's gradient at the agents' mean.", needs=(Need.COST,)),
    "regret": Metric(
        "The time integral of the summed cost at the agents' estimates, above its minimum.",
        needs=(Need.COST, Need.MINIMISER),
    ),
    "separation": Metric("The least distance between two agents.", needs=(Need.WHEREABOUTS,), reads=(OUTPUT, POSITION)),
    "speed": Metric("The greatest length of a body's velocity.", needs=(Need.BODIES,), reads=(BODY, INPUT)),
    "input": Metric("The greatest length of a body's input u.", needs=(Need.BODIES,), reads=(INPUT,)),
    "imbalance": Metric("Supply less demand.", needs=(Need.SUPPLY,), reads=("x", "output")),
    "violation": Metric("The greatest distance of an agent's x from any agent's set.", needs=(Need.SETS,)),
}
BUILT_IN_METRICS = dict(METRICS)
# Every run measures these. A requirement may use them like any metric.
ERRORS = {
    "optimality_error": Metric("The greatest distance of an agent from the optimum.", needs=(Need.PLACE,)),
    "consensus_error": Metric("The greatest distance of an agent from the agents' mean."),
    "cost_gap": Metric("The summed cost at that mean, above its minimum.", needs=(Need.COST, Need.MINIMISER)),
}


def register_metric(name: str) -> Callable[[Function], Function]:
    """Gives a decorator that makes a function available in a scenario's `metrics`, to `--metric`, and to requirements.

    The function takes a `View` of one sample, and gives one number. It may be called more than once for a sample, so
    it should keep no state. A later registration of the same name replaces an earlier one.

    Args:
        name: What scenarios, tables and figures call it.

    Returns:
        The decorator, which returns the function itself.

    Raises:
        InputError: The name is not one line of text, or is that of a column which the results have already.
    """
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) == len(name) <= LONGEST_NAME):
        raise InputError('register_metric needs a short name on one line, as in @consensim.register_metric("mine").')
    if name.lower() in TAKEN or name.lower().endswith(TAIL_MEAN):
        raise InputError(
            f"a metric cannot be called '{name}', since the results have such a column. Choose another name."
        )

    def register(function: Function) -> Function:
        remember_source(function)
        METRICS[name] = Metric(
            (function.__doc__ or "From a plugin.").strip().partition("\n")[0], function, reads=(EVERY_FIELD,)
        )
        return function

    return register


def find_metric(written: str, among: Mapping[str, Metric], available: Collection[Need]) -> str:
    """Gives its name as it was registered. It refuses one that is unknown, or that needs what is not `available`."""
    name = written if written in among else {each.lower(): each for each in among}.get(written.strip().lower())
    if name is None:
        raise InputError(f"unknown metric '{written}'. {suggest(written, among)} Your own needs its --plugin.")
    for need in among[name].needs:
        if need not in available:
            raise InputError(f"{name} needs {need.value}, or leave it out.")
    return name
