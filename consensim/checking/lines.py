"""What `consensim check` prints."""

import json
from typing import Any

from agent.algorithms import ALGORITHMS
from agent.errors import join_some, name_agents
from agent.links.effects import link_settings
from agent.links.effects.bandwidth import UNLIMITED
from consensim.analysis.verdicts.feature import all_features
from consensim.checking.check import Check
from consensim.reports.wording import (
    MOST_IN_A_LINE,
    ShownTable,
    columns,
    coordinate,
    first_rows,
    optimum_in_words,
    output_in_words,
    vector,
)

MOST_LINKS = 12
NO_BIAS = 1e-9  # less is the solver's rounding


def check_in_words(check: Check) -> str:
    summary = check.summary
    balance = "balanced" if check.balanced else "unbalanced"
    shape = f"led by {name_agents(check.leaders)}" if check.leaders else f"strongly connected, {balance}"
    opening = f"{check.name} is valid: {len(check.agents)} agents, {check.links} links, {shape}."
    rows = [
        *_goal_rows(check),
        ("its kind", optimum_in_words(summary)),
        *(line for feature in all_features() for line in feature.foreseen_lines(summary)),
        ("tolerance", f"{check.tolerance:.3g}"),
        *(_prediction_rows(check) if check.algorithm == check.predicted_for else []),
        ("coordinates", join_some(check.coordinates)),
        *([("rows of data", f"{check.rows:,}")] if check.rows else []),
        *_network_rows(check),
    ]
    return "\n".join([opening, columns(rows), *_whole_optimum(check)])


def _network_rows(check: Check) -> list[tuple[str, str]]:
    weights = [f"{name}: {weight:.4g}" for name, weight in zip(check.agents, check.left_eigenvector, strict=True)]
    uses_weights = check.algorithm == check.predicted_for or "xi" in ALGORITHMS[check.algorithm].told
    rows = [
        ("links", _link_ranges(check.link_settings)),
        *_delay_rows(check),
        ("left eigenvector ξ", join_some(weights) if uses_weights else ""),
        ("a frame", f"{check.frame_bytes:,g} bytes"),
        ("its parts", ", ".join(f"{name}: {size}" for name, size in check.shared_parts.items())),
        ("critical links", join_some(check.critical_links)),
        ("critical agents", join_some(check.critical_agents)),
    ]
    return [(name, text) for name, text in rows if text]


def _link_ranges(links: list[dict[str, Any]]) -> str:
    parts = []
    settings = link_settings()
    for key in [key for key in links[0] if key not in ("source", "target")]:
        values = {link[key] for link in links}
        if key == "weight" or values != {settings[key].default}:
            limited = values - {UNLIMITED} if key == "bandwidth" else values
            parts.append(f"{key} {_span(limited)}{'' if limited == values else ' or unlimited'}")
    return ", ".join(parts)


def _delay_rows(check: Check) -> list[tuple[str, str]]:
    """One for all links if they are alike, and none if no frame is late."""
    if not any(link["greatest"] for link in check.link_delays):
        return []
    texts = {
        f"{link['source']} -> {link['target']}": "no frame arrives"
        if link["mean"] is None
        else "least {least:.3g} s, mean {mean:.3g} s, greatest {greatest:.3g} s".format(**link)
        for link in check.link_delays
    }
    if len(set(texts.values())) == 1:
        texts = {"every link": next(iter(texts.values()))}
    lines = [f"{name}: {text}" for name, text in texts.items()]
    if len(lines) > MOST_LINKS:
        lines[MOST_LINKS:] = [f"and {len(lines) - MOST_LINKS:,} more, which --json lists"]
    if check.delays_sampled:
        lines.append("these are from a part of the run's frames")
    return [("" if index else "delays", line) for index, line in enumerate(lines)]


def _span(values: set[Any]) -> str:
    if any(isinstance(value, str | bool) for value in values):
        return " or ".join(sorted(json.dumps(value, ensure_ascii=False) for value in values))
    return f"{min(values):g}" if len(values) == 1 else f"{min(values):g} to {max(values):g}"


def _goal_rows(check: Check) -> list[tuple[str, str]]:
    when = " at the end" if check.optimum_moves else ""
    if check.targets:
        return [
            (f"targets{when}", join_some([f"{key}: {output_in_words(each)}" for key, each in check.targets.items()]))
        ]
    return [(f"optimum{when}", vector(check.summary["optimum"]))]


def _prediction_rows(check: Check) -> list[tuple[str, str]]:
    name = f"{check.predicted_for} ends at"
    if check.predicted_limit is not None:
        parts = [vector(check.predicted_limit.tolist()), "if it stays stable"]
        if (bias := check.predicted_bias) is not None:
            parts.insert(1, f"{bias:.3g} from the optimum" if bias > NO_BIAS else "the optimum")
        return [(name, ", ".join(parts))]
    if check.predicted_for == "consensus":
        return [(name, "not predicted: the closed form needs constant delays, no constraint, and no other fault")]
    if check.targets or check.optimum_kind == "agreement":
        return []
    return [
        (name, "not predicted: the closed form needs an optimum, one set for all, constant delays, and no other fault")
    ]


def _whole_optimum(check: Check) -> list[str]:
    """A table of the optimum, if it has more coordinates than its one line can show."""
    optimum = check.summary["optimum"]
    if check.targets or len(optimum or ()) <= MOST_IN_A_LINE:
        return []
    rows = [[name, coordinate(value)] for name, value in zip(check.coordinates, optimum, strict=True)]
    return ["", first_rows(ShownTable("", "the output of --json", ["coordinate", "optimum"], rows))]
