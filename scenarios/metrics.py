"""What can be measured at each sample of a run, by name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from agent.errors import InputError, suggest
from agent.usercode import remember_source

if TYPE_CHECKING:  # an agent's process loads this file with a plugin, and has no use for the schema
    from scenarios.schema import CheckedScenario

LONGEST_NAME = 100
# The columns that the results have already.
TAKEN = (
    *("run", "time", "steps", "seed", "status", "message", "numbers_sent", "bytes_sent", "settling_time"),
    *("optimality_error", "consensus_error", "tracking_error", "cost_gap", "noise_floor"),
)
TAIL_MEAN = "_tail_mean"  # after a metric's name, for its mean over the last fifth

Function = TypeVar("Function", bound=Callable[..., Any])


class Metric(NamedTuple):
    about: str
    function: Callable[[Any], Any] | None = None  # of a view. A built-in one is worked out for all samples at once.
    needs_an_optimum: bool = False
    needs_a_cost: bool = False


METRICS = {
    "mean_squared_error": Metric(
        "The mean over the agents of the squared distance from the optimum.", needs_an_optimum=True
    ),
    "gradient_norm": Metric("The length of the summed cost's gradient at the agents' mean.", needs_a_cost=True),
    "regret": Metric(
        "The time integral of the summed cost at the agents' estimates, above its minimum.",
        needs_an_optimum=True,
        needs_a_cost=True,
    ),
}


def register_metric(name: str) -> Callable[[Function], Function]:
    """Gives a decorator that makes a function available in a scenario's `metrics`, and to `--metric`.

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
        METRICS[name] = Metric((function.__doc__ or "From a plugin.").strip().partition("\n")[0], function)
        return function

    return register


def read_metrics(
    checked: "CheckedScenario", *, has_a_place: bool, has_a_minimiser: bool
) -> tuple[tuple[str, ...], str | None]:
    """Gives the metrics of a scenario, and the one of them that it is judged by."""

    def known(place: str, written: str) -> str:
        name = written if written in METRICS else {each.lower(): each for each in METRICS}.get(written.strip().lower())
        if name is None:
            raise InputError(
                f"{place}: unknown metric '{written}'. {suggest(written, METRICS)} Your own needs its --plugin."
            )
        metric = METRICS[name]
        if metric.needs_a_cost and not checked.has_cost:
            raise InputError(
                f"{place}: {name} needs a cost, and the scenario has none. Set problem.cost, or leave it out."
            )
        if metric.needs_an_optimum and not (has_a_minimiser if metric.needs_a_cost else has_a_place):
            raise InputError(
                f"{place}: {name} needs an optimum, and these agents have no common one. Set problem.cost or "
                "problem.optimum for all, or leave it out."
            )
        return name

    names = [known("metrics", name) for name in checked.metrics]
    judge = None if checked.run.judge is None else known("run.judge", checked.run.judge)
    return tuple(dict.fromkeys([*names, *filter(None, [judge])])), judge
