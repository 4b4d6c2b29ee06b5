"""What summary.json holds."""

import math
from importlib.metadata import version
from typing import Any

import numpy as np

from agent.costs import traits_of
from agent.usercode import blaming_user_code
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.verdict import Verdict
from consensim.engines.outcome import Outcome, split_fields
from scenarios.resolved import Setup, replaced_built_ins

RESULTS_FORMAT = 1  # of a run, and of a compose project
SWEEP_FORMAT = 2  # in format 1, the rows' `run` counted from 0
VERSION = version("consensim")


def plain(value: Any) -> Any:
    """As strict JSON can hold it: a number or vector that is not finite becomes None."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def heading(setup: Setup, engine: str, clock: str) -> dict[str, Any]:
    return {
        "format": RESULTS_FORMAT,
        "version": VERSION,
        "name": setup.name,
        "algorithm": setup.common.algorithm,
        "engine": engine,
        "clock": clock,
        "seed": setup.document.seed,
    }


def findings(verdict: Verdict, wall_seconds: float) -> dict[str, Any]:
    run = verdict.run
    setup, outcome = run.setup, run.outcome
    with np.errstate(all="ignore"), blaming_user_code():
        cost_gap, settling_step = run.cost_gap, run.settling_step
    summary = {
        "status": verdict.status.value,
        "message": verdict.message,
        "optimum": plain(run.optimum.point),
        "optimum_kind": run.optimum.kind,
        "optimum_unique": run.optimum.unique,
        "estimate": plain(run.estimate),
        "optimality_error": plain(float(run.errors[-1])),
        "consensus_error": plain(float(run.disagreements[-1])),
        "tracking_error": plain(run.tracking_error),
        "cost_gap": plain(cost_gap),
        "tolerance": run.tolerance,
        "settling_time": None if settling_step is None else setup.time_of(settling_step),
        "numbers_sent": outcome.numbers_sent,
        "steps": run.last_step,
        "time": setup.time_of(run.last_step),
        "wall_seconds": wall_seconds,
        "steps_per_second": run.last_step / outcome.seconds if outcome.seconds else 0.0,
        "warnings": list(run.scale.warnings),
    }
    if setup.scaling is not None:
        summary["coefficients"] = _coefficients(run)
    if replaced := replaced_built_ins(setup.briefs):
        summary["replaced_built_ins"] = replaced
    if outcome.dropped_frames is not None:
        summary["dropped_frames"] = outcome.dropped_frames
    if clock := outcome.wall_clock:
        summary |= {"speed": clock.speed, "link_changes": clock.link_changes}
        summary |= {"max_lag": max(clock.lags.values()), "kept_up": clock.kept_up}
    return summary


def _coefficients(run: Assessment) -> dict[str, float] | None:
    """The estimate in the data's own units."""
    setup = run.setup
    on_data = next(brief.cost for brief in setup.briefs if "data" in brief.cost)
    if setup.scaling is None or not np.isfinite(run.estimate).all():
        return None
    return traits_of(on_data).in_data_units(run.estimate, setup.scaling)


def agents_and_links(setup: Setup, outcome: Outcome, fields: dict[str, int]) -> dict[str, Any]:
    agents = {}
    clock = outcome.wall_clock
    for brief, row in zip(setup.briefs, outcome.samples[-1], strict=True):
        name, outputs = brief.id, traits_of(brief.cost).outputs(brief.cost, row[: setup.dimension])
        parts = split_fields(row, fields).items()
        state = {key: plain(part if key in ("x", "v") or len(part) > 1 else part.item()) for key, part in parts}
        state |= {key: plain(value) for key, value in outputs.items()}
        agents[name] = {**state, "alive": not np.isnan(row[0])}
        if outcome.pids:
            agents[name]["pid"] = outcome.pids[name]
        if clock:
            agents[name] |= {"max_lag": clock.lags[name], "restarts": clock.restarts[name]}
    links = [
        {
            "source": link.source,
            "target": target,
            "sent": sent,
            "lost": lost,
            "numbers_sent": sent * outcome.frame_width,
            "mean_age": age / readings * setup.common.step_size if readings else None,
        }
        for (link, target), (sent, lost, age, readings) in zip(setup.links, outcome.tallies.T.tolist(), strict=True)
    ]
    for link, transit in zip(links, clock.transits if clock else (), strict=False):
        link["transit"] = {"median": transit.median, "max": transit.largest} if transit.frames else None
    return {"agents": agents, "links": links}


def failed_before_start(message: str) -> dict[str, Any]:
    unknown = ("optimum", "estimate", "optimality_error", "consensus_error", "settling_time")
    return {"format": RESULTS_FORMAT, "status": "failed", "message": message, **dict.fromkeys(unknown), "steps": 0}
