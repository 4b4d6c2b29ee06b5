"""The harshest value of a key at which a run still converges: a scan, and then finer ones at the edge."""

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from agent.errors import InputError, join_some
from consensim.engines import preflight
from consensim.results.output import Output
from consensim.runs.summary import failed_before_start
from consensim.sweeps.batching import first_steps, samples_of
from consensim.sweeps.data import Row
from consensim.sweeps.grid import Grid
from consensim.sweeps.sweeping import execute_sweep
from scenarios.keys import split_key, units_of
from scenarios.loading import WrittenScenario
from scenarios.places.radio import OutOfRange
from scenarios.resolving import resolve, with_seed
from scenarios.setup import RunSetup
from scenarios.tables.quantities import to_number

INTERVALS = 16  # a batch tries this many values in little more time than one
FEWEST_UNITS = 200  # into which the default resolution divides the range
WHOLE_KEYS = ("seed", "size", "dimension", "rows")
KEYS_OF_THE_VERDICT = frozenset({"tolerance", "optimum"})  # they change no step, but how a run is judged
FIRST_LOOK_STEPS = 100
HARSH_WHEN_SMALL = ("bandwidth", "range")


@dataclass(frozen=True)
class Margin:
    """What `margin` returns: how far a key can go before the run stops converging."""

    key: str
    """The key that was varied, by its full name."""
    margin: float | None
    """The largest value tried at which every seed converged, or None. Where larger is better, it is the smallest."""
    bracket: tuple[float, float] | None
    """The margin, and the next value tried. None where the whole range works, or none of it."""
    beyond: Row | None
    """The summary of the first run that does not converge beyond the margin."""
    monotone: bool
    """False where a milder value fails too."""
    message: str
    """The finding, in plain words."""
    tried: list[dict[str, Any]]
    """Each value, with its status and error."""
    warnings: list[str]
    """Those of the scenarios that were run."""

    @property
    def summary(self) -> dict[str, Any]:
        """All of this as plain data, as `consensim margin --json` prints it."""
        return asdict(self)


def find_margin(
    written: WrittenScenario,
    key: str,
    ends: tuple[Any, Any],
    seeds: int,
    resolution: float | None,
    output: Output,
    scheduler: str | None,
    workers: int | None,
) -> Margin:
    """The first scan, which covers the whole range, goes to the output's folder."""
    try:
        low, high = (to_number(end, units_of(key)) for end in ends)
    except ValueError as error:
        raise InputError(f"--vary {key}: {error}") from None
    if not low < high:
        raise InputError(f"--vary {key}: {low:g} is not below {high:g}. Give the range as LOW:HIGH.")
    if resolution is not None and not 0 < resolution < math.inf:
        raise InputError(f"--resolution: {resolution:g} is out of range. Give a value above 0.")
    resolve(written.with_settings({key: high}))  # so that an error names the value that was typed
    unit = resolution or _natural_unit(written.with_settings({key: low}), key, high - low)

    _refuse_idle_key(written, key, low, high, seeds)
    worst: dict[float, Row] = {}
    warnings: dict[str, None] = {}
    values = sorted({low, high, *_between(low, high, unit)})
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
            for point, value in enumerate(values):
                runs = result.runs[point * seeds : (point + 1) * seeds]
                worst[value] = next((run for run in runs if run["status"] != "converged"), runs[0])
        by_harshness = sorted(worst, reverse=_is_harsh_when_small(key, worst[low], worst[high]))
        best = next((value for value in reversed(by_harshness) if worst[value]["status"] == "converged"), None)
        above = None if best is None or best == by_harshness[-1] else by_harshness[by_harshness.index(best) + 1]
        values = [] if best is None or above is None else _between(min(best, above), max(best, above), unit)
    return _conclude(key, {value: worst[value] for value in by_harshness}, best, above, list(warnings))


def _refuse_idle_key(written: WrittenScenario, key: str, low: float, high: float, seeds: int) -> None:
    """Any margin of a key that changes nothing would be false. So the runs at the range's two ends must differ."""
    try:
        ends = [resolve(written.with_settings({key: value})) for value in (low, high)]
    except OutOfRange:
        return
    if not KEYS_OF_THE_VERDICT.isdisjoint(split_key(key)):
        return
    if ends[0].digest != ends[1].digest and _ever_differ(ends, seeds):
        return
    reasons = [note for note in ends[1].warnings if key in note or f"{split_key(key)[-1]} changes nothing" in note]
    raise InputError(
        f"{written.label}: --vary {key}: the key changes nothing, as the run is the very same at {low:g} and at "
        f"{high:g}. {' '.join([*reasons, 'Vary a key that acts on this scenario, or widen the range.'])}"
    )


def _ever_differ(ends: list[RunSetup], seeds: int) -> bool:
    """Most keys show within a few steps, which spares the whole runs."""
    for setup in ends:
        preflight.check_size(setup, "batch")
        preflight.check_starts(setup)
    if ends[0].spec.steps != ends[1].spec.steps or ends[0].spec.step_size != ends[1].spec.step_size:
        return True
    for steps, repeat in itertools.product((FIRST_LOOK_STEPS, ends[0].spec.steps), range(seeds)):
        one, other = (samples_of([first_steps(with_seed(each, each.spec.seed + repeat), steps)])[0] for each in ends)
        if one is None or other is None or not np.array_equal(one, other, equal_nan=True):
            return True
    return False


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
    low_works, high_works = (run["status"] == "converged" for run in (at_low, at_high))
    return high_works if low_works != high_works else split_key(key)[-1] in HARSH_WHEN_SMALL


def _natural_unit(written: WrittenScenario, key: str, span: float) -> float:
    last = split_key(key)[-1]
    if last == "delay":  # links round it to whole steps
        return resolve(written).spec.step_size
    return 1.0 if last in WHOLE_KEYS else float(10.0 ** math.floor(math.log10(span / FEWEST_UNITS)))


def _between(low: float, high: float, unit: float) -> list[float]:
    multiples = np.round(np.linspace(low, high, INTERVALS + 1) / unit) * unit
    return sorted({value for value in (float(f"{each:.12g}") for each in multiples) if low < value < high})


def _conclude(
    key: str, worst: dict[float, Row], best: float | None, above: float | None, warnings: list[str]
) -> Margin:
    """`worst` goes from the mildest value to the harshest."""
    values = list(worst)
    low = min(values)
    high = max(values)
    milder = [] if best is None else values[: values.index(best)]
    below = [f"{value:g}" for value in milder if worst[value]["status"] != "converged"]
    first_failure = values[0] if best is None else above
    beyond = None if first_failure is None else worst[first_failure]
    if best is None:
        message = f"No value of {key} tried from {low:g} to {high:g} converges."
    elif above is None:
        end, bound = ("top", "least") if best == high else ("bottom", "most")
        whole = f"The {end} of the range" if below else f"The whole range from {low:g} to {high:g}"
        message = f"{whole} converges, so the margin of {key} is at {bound} {best:g}. Try a wider range."
    else:
        message = f"The run converges at {key} = {best:g}, and no longer at {above:g}."
    if below:
        message += f" The outcome is not monotone: it also fails at {join_some(below, 6)}."
    if beyond is not None:
        message += f" At {beyond['settings'][key]:g} it ends {beyond['status']}: {beyond['message']}"
    tried = [
        {"value": value, "status": run["status"], "optimality_error": run["optimality_error"]}
        for value, run in worst.items()
    ]
    bracket = None if best is None or above is None else (best, above)
    return Margin(key, best, bracket, beyond, not below, message, tried, warnings)
