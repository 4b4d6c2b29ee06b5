"""The harshest value of a key at which a run still converges: a scan, and then finer ones at the edge."""

from dataclasses import asdict, dataclass
from typing import Any

from agent.errors import join_some
from consensim.results.output import Output
from consensim.results.status import Status
from consensim.runs.summary import failed_before_start
from consensim.stability.spans import Span
from consensim.sweeps.data import Row
from consensim.sweeps.eventually import KEYS_OF_THE_LENGTH, in_the_end
from consensim.sweeps.grid import Grid
from consensim.sweeps.sweeping import execute_sweep
from scenarios.keys import split_key
from scenarios.loading import WrittenScenario
from scenarios.places.radio import OutOfRange
from scenarios.resolving import resolve

HARSH_WHEN_SMALL = ("bandwidth", "range")


@dataclass(frozen=True)
class Margin:
    """What `margin` returns: how far a key can go before the run stops converging."""

    key: str
    """The key that was varied, by its full name."""
    margin: float | None
    """The largest value tried at which every seed converged, or was on its way to, or None.

    Where larger is better, it is the smallest.
    """
    bracket: tuple[float, float] | None
    """The margin, and the next value tried. None where the whole range works, or none of it."""
    beyond: Row | None
    """The summary of the first run that does not converge beyond the margin."""
    monotone: bool
    """False where a milder value fails too."""
    message: str
    """The finding, in plain words."""
    tried: list[dict[str, Any]]
    """Each value, with its status and its error. Under the criterion "stable" it has its rate."""
    warnings: list[str]
    """Those of the scenarios that were run."""

    @property
    def summary(self) -> dict[str, Any]:
        """All of this as plain data, as `consensim margin --json` prints it."""
        return asdict(self)


def find_margin(
    written: WrittenScenario,
    span: Span,
    seeds: int,
    output: Output,
    scheduler: str | None,
    workers: int | None,
) -> Margin:
    """The first scan, which covers the whole range, goes to the output's folder."""
    key, low, high = span.key, span.low, span.high
    span.refuse_if_idle(written, seeds)
    worst: dict[float, Row] = {}
    warnings: dict[str, None] = {}
    values = span.across()
    while values:
        worst |= _out_of_range(written, key, values)
        if values := [value for value in values if value not in worst]:
            grid = Grid(written, {key: values}, seeds)
            result, signalled = execute_sweep(grid, output, scheduler=scheduler, workers=workers)
            if result.folder:
                result.write_report()
            output = Output(progress=output.progress)
            if signalled:
                raise KeyboardInterrupt
            warnings |= dict.fromkeys(result.summary["warnings"])
            rows = result.runs if key in KEYS_OF_THE_LENGTH else in_the_end(written, result.runs)
            for point, value in enumerate(values):
                runs = rows[point * seeds : (point + 1) * seeds]
                worst[value] = next((run for run in runs if not _works(run)), runs[0])
        by_harshness = sorted(worst, reverse=_is_harsh_when_small(key, worst[low], worst[high]))
        best = next((value for value in reversed(by_harshness) if _works(worst[value])), None)
        above = None if best is None or best == by_harshness[-1] else by_harshness[by_harshness.index(best) + 1]
        values = [] if best is None or above is None else span.between(min(best, above), max(best, above))
    return _conclude(key, {value: worst[value] for value in by_harshness}, best, above, list(warnings))


def _works(run: Row) -> bool:
    """To follow a moving optimum somehow is enough only where requirements say how well that must be."""
    return bool(run["status"] == Status.CONVERGED or (run["status"] == Status.TRACKING and "requirements" in run))


def _out_of_range(written: WrittenScenario, key: str, values: list[float]) -> dict[float, Row]:
    """A range that leaves the agents unconnected is no mistake here. It is a value that fails."""
    rows: dict[float, Row] = {}
    for value in values if split_key(key)[-1] == "range" else ():
        try:
            resolve(written.with_settings({key: value}))
        except OutOfRange as error:
            rows[value] = {**failed_before_start(str(error)), "settings": {key: value}}
    return rows


def _is_harsh_when_small(key: str, at_low: Row, at_high: Row) -> bool:
    """The ends of the range show that, if just one of them converges."""
    low_works, high_works = _works(at_low), _works(at_high)
    return high_works if low_works != high_works else split_key(key)[-1] in HARSH_WHEN_SMALL


def _conclude(
    key: str, worst: dict[float, Row], best: float | None, above: float | None, warnings: list[str]
) -> Margin:
    """`worst` goes from the mildest value to the harshest."""
    values = list(worst)
    low = min(values)
    high = max(values)
    milder = [] if best is None else values[: values.index(best)]
    below = [f"{value:g}" for value in milder if not _works(worst[value])]
    first_failure = values[0] if best is None else above
    beyond = None if first_failure is None else worst[first_failure]
    works = "succeeds" if any("requirements" in run for run in worst.values()) else "converges"
    if best is None:
        message = f"No value of {key} tried from {low:g} to {high:g} {works}."
    elif above is None:
        end, bound = ("top", "least") if best == high else ("bottom", "most")
        whole = f"The {end} of the range" if below else f"The whole range from {low:g} to {high:g}"
        message = f"{whole} {works}, so the margin of {key} is at {bound} {best:g}. Try a wider range."
    else:
        message = f"The run {works} at {key} = {best:g}, and no longer at {above:g}."
    if below:
        message += f" The outcome is not monotone: it also fails at {join_some(below, 6)}."
    if beyond is not None:
        message += f" At {beyond['settings'][key]:g} it ends {beyond['status']}: {beyond['message']}"
    tried = [
        {"value": value, "status": run["status"], "optimality_error": run["optimality_error"]}
        | ({"least_margin": run["least_margin"]} if "least_margin" in run else {})
        for value, run in worst.items()
    ]
    bracket = None if best is None or above is None else (best, above)
    return Margin(key, best, bracket, beyond, not below, message, tried, warnings)
