"""Results as text, the same on the terminal and in a report."""

import itertools
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from agent.errors import join_some
from consensim.results.documents import OverSeeds
from consensim.results.sweep.data import ALGORITHM, SweepData, count_statuses, label
from consensim.solver.optimum import KIND_IN_WORDS
from scenarios.keys import split_key, units_of
from scenarios.metrics import TAIL_MEAN
from scenarios.tables.quantities import BITS, SECONDS

MOST_BINDING = 6
OUTPUT_DECIMALS = 9  # which hides the rounding in an output of zero
MOST_IN_A_LINE = 3  # coordinates
GOALS_IN_WORDS = {"optimum": "the optimum", "targets": "their targets", "agreement": "their mean"}
OVER_SEEDS = ("mean error", "spread", "worst", "the estimate is")
FAR_ABOVE = 3  # times the error at the start, from which a peak is printed
# The titles of the figures that only some summaries have.
FIGURES_AT_THE_END = {"cost_gap": "cost above its minimum", "constraint_violation": "outside a constraint by"}
FIGURES_OF_OUTPUTS = {"total_cost": "total cost", "optimal_total_cost": "least total cost"}
KEY_NAMES = {
    "algorithm.name": "algorithm",
    "algorithm.alpha": "α",
    "algorithm.beta": "β",
    "algorithm.rho": "ρ",
    "algorithm.sigma0": "initial σ",
    "graph.range": "range",
    "graph.size": "agents",
    "graph.degree": "links per agent",
    "links.loss": "packet loss",
    "links.burst": "burst length",
    "problem.l1": "L1 weight λ",
    "run.step": "Euler step",
}


def vector(values: list[float] | None) -> str:
    if values is None:
        return "none"
    return f"[{join_some([coordinate(value) for value in values], MOST_IN_A_LINE)}]"


def coordinate(value: float) -> str:
    if abs(value) < 1e-15:  # as likely rounding as not
        value = 0.0
    return f"{value:.8f}" if 1e-4 <= abs(value) < 1e6 or value == 0 else f"{value:.6e}"


def key_in_words(key: str) -> str:
    if not key:
        return ""
    parts = split_key(key)
    whose = f" of {parts[0][:-1]} {parts[1]}" if parts[0] in ("agents", "events") and len(parts) > 2 else ""
    name = KEY_NAMES.get(key, parts[-1].replace("_", " "))
    unit = " (s)" if units_of(key) is SECONDS else " (bit/s)" if units_of(key) is BITS else ""
    return f"{name}{whose}{unit}"


def setting_in_words(key: str, value: Any) -> str:
    name = key_in_words(key)
    if unit := re.search(r" \((s|bit/s)\)$", name):
        return f"{name[: unit.start()]} {label(value)}{'' if isinstance(value, str) else ' ' + unit[1]}"
    return f"{name} {label(value)}"


def settings_in_words(settings: Mapping[str, Any]) -> str:
    """An algorithm goes by its name alone."""
    return ", ".join(
        label(value) if key == ALGORITHM else setting_in_words(key, value) for key, value in settings.items()
    )


def number(value: float | None, style: str = ".3g") -> str:
    return "–" if value is None or np.isnan(value) else format(value, style)


def optimum_in_words(summary: Mapping[str, Any]) -> str:
    return KIND_IN_WORDS[summary["optimum_kind"]] + ("; not unique" if summary["optimum_unique"] is False else "")


def goal_of(summary: Mapping[str, Any]) -> Literal["optimum", "agreement", "targets"]:
    """What the run was judged by. With a target for each agent, the optimum is given, but is no one point."""
    if summary.get("optimum_kind") == "agreement":
        return "agreement"
    return "targets" if summary.get("optimum_kind") == "given" and not summary["optimum"] else "optimum"


def caveat_of(summary: Mapping[str, Any]) -> str:
    """What must follow the status in a heading, since the status alone would mislead."""
    first = summary.get("comparison", {}).get("first_difference")
    return f", but agent {first['agent']} does not match the batch engine" if first else ""


def headline_figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    rate = ("steps", f"{summary['steps']:,} at {summary['steps_per_second']:,.0f} a second")
    further = []
    if "broadcasts" in summary:
        further.append(("broadcasts", f"{summary['broadcasts']:,}, which saves {summary['share_saved']:.1%}"))
    if "bytes_sent" in summary:
        busiest = max(agent["bytes_sent"] for agent in summary["agents"].values())
        further.append(("bytes sent", f"{summary['bytes_sent']:,}, and at most {busiest:,} by one agent"))
    if "noise_floor" in summary:
        further.append(("noise floor", number(summary["noise_floor"])))
    for name, figures in summary.get("metrics", {}).items():
        further.append(
            (name, f"{number(figures['final'])} at the end, {number(figures['tail_mean'])} over the last fifth")
        )
    # With bodies, the distances are theirs. The estimate, the outputs and what those cost are the agents' own.
    has_bodies = any("body" in agent and "y" in agent for agent in summary["agents"].values())
    whose = " (bodies)" if has_bodies else ""
    between = (f"distance between {'bodies' if has_bodies else 'agents'}", number(summary["consensus_error"]))
    further = [*_peak(summary), *further]
    match goal_of(summary):
        case "agreement":
            return [between, *further, rate]
        case "targets":
            return [(f"distance to the targets{whose}", number(summary["optimality_error"])), *further, rate]
    kind = [("the optimum's kind", optimum_in_words(summary))] if "optimum_kind" in summary else []
    distance = (f"distance to the optimum{whose}", number(summary["optimality_error"]))
    at_the_end = [(title + whose, number(summary[key])) for key, title in FIGURES_AT_THE_END.items() if key in summary]
    of_outputs = [(title, number(summary[key], ",.8g")) for key, title in FIGURES_OF_OUTPUTS.items() if key in summary]
    if "shortfall" in summary:
        of_outputs.append(("shortfall of supply", output_in_words(summary["shortfall"])))
    return [*kind, distance, between, *at_the_end, *of_outputs, *further, rate]


def _peak(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A row for an error that rose far above the start's on the way, which the final figures would hide."""
    peak = summary.get("peak_error") or 0.0
    start = summary.get("start_error") or 0.0
    if peak <= FAR_ABOVE * max(start, summary["tolerance"]):
        return []
    return [("peak error on the way", f"{peak:.3g} at t = {summary['peak_time']:g}, from {start:.3g} at the start")]


def binding_in_words(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A few lines for the terminal, of which only the first has a name."""
    lines = [
        f"{owner_in_words(each['agent'])}: {each['constraint']}" for each in summary.get("binding_constraints", ())
    ]
    if len(lines) > MOST_BINDING:
        lines[MOST_BINDING - 1 :] = [f"and {len(lines) - MOST_BINDING + 1:,} more"]
    return [("" if number else "binding constraints", line) for number, line in enumerate(lines)]


def owner_in_words(agent: str | None) -> str:
    return "all agents" if agent is None else f"agent {agent}"


def output_in_words(output: float | list[float] | None) -> str:
    """The output of a dispatch is a number, and that of an allocation is a vector."""
    if isinstance(output, list):
        return f"[{join_some([number(each, '.6g') for each in output], 6)}]"
    return number(None if output is None else round(output, OUTPUT_DECIMALS) + 0.0, ".6g")


def sweep_table(result: SweepData) -> list[list[str]]:
    """A header, and a row for each point of the grid. Errors leave out the runs that did not end."""
    seeds = result.summary["seeds"]
    statuses, errors, times = (
        result.array(measure).reshape(-1, seeds) for measure in ("status", result.error_name, "settling_time")
    )
    errors = np.where(np.isin(statuses, ("diverged", "failed")), np.nan, errors)
    median = "median " if seeds > 1 else ""
    tails = {name: result.array(name + TAIL_MEAN).reshape(-1, seeds) for name in result.metrics}
    together = {repr(each["settings"]): each for each in result.summary.get("over_seeds", ())}
    header = [*result.vary, "outcome", f"{median}error", f"{median}settling time"]
    rows = [[*header, *(OVER_SEEDS if together else ()), *(f"{name} (last fifth)" for name in tails)]]
    not_run = {point for point, _ in result.summary.get("same_as", ())}
    as_run = {(row["run"] - 1) // seeds: row["settings"] for row in result.runs}
    for point, values in enumerate(itertools.product(*result.vary.values())):
        if point in not_run:
            continue
        settings = as_run.get(point, dict(zip(result.vary, values, strict=True)))
        outcome = count_statuses(statuses[point].tolist()) if seeds > 1 else statuses[point, 0]
        measures = [number(_median(errors[point])), number(_median(times[point]), ".4g")]
        if together:
            measures += _over_seeds_in_words(together.get(repr(settings)))
        measures += [_mean_and_spread(tail[point][~np.isnan(errors[point])]) for tail in tails.values()]
        labels = ["–" if settings[key] is None else label(settings[key]) for key in result.vary]
        rows.append([*labels, outcome or "not run", *measures])
    return rows


def _over_seeds_in_words(found: OverSeeds | None) -> list[str]:
    if found is None:
        return ["–"] * len(OVER_SEEDS)
    sizes = {
        "biased": f"biased by {number(found['bias'], '.2g')}",
        "scattered": f"scattered by {number(found['scatter'], '.2g')}",
    }
    estimate = ", ".join(sizes.get(word, word) for word in (found["estimate"] or "–").split(" and "))
    return [number(found["mean"]), number(found["spread"], ".2g"), number(found["worst"]), estimate]


def _mean_and_spread(values: Any) -> str:
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return number(known[0] if len(known) else None)
    return f"{known.mean():.3g} ± {known.std(ddof=1):.2g}"


def _median(values: Any) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else None
