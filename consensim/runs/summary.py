"""Making a run's summary, from its verdict."""

from typing import Any, cast

import numpy as np

from agent.arrays import Array, centre
from agent.costs import traits_of
from agent.costs.readings import cost_at
from agent.usercode import blaming_user_code
from consensim.analysis.traffic import share_until_settled, traffic_of
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import duration_needed
from consensim.analysis.verdicts.feature import features_of
from consensim.analysis.verdicts.growth import growth_rate
from consensim.analysis.verdicts.noise_floor import noise_floor
from consensim.analysis.verdicts.verdict import Verdict, has_come_to_rest
from consensim.engines.outcome import Outcome, split_fields
from consensim.results.documents import (
    RESULTS_FORMAT,
    VERSION,
    Conclusion,
    Findings,
    Heading,
    LinkCounts,
    RunSummary,
    plain,
)
from consensim.results.status import Status
from scenarios.setup import RunSetup, replaced_built_ins

EVALUATION_DECIMALS = 6  # a mini-batch counts as a fraction
VECTORS = ("x", "v")  # any other part that holds one number is stored as that number


def summarise_run(
    opening: Heading, verdict: Verdict, fields: dict[str, int], wall_seconds: float, folder: str | None
) -> RunSummary:
    run = verdict.run
    summary = {
        **opening,
        **findings(verdict, wall_seconds),
        "agents": _agents(run, fields),
        "links": _links(run.setup, run.outcome),
        "coordinates": list(run.setup.coordinates),
        "binding_constraints": [],
        "warnings": [*run.setup.warnings, *run.warnings],
        "diagnosis": None,
        "folder": folder,
    }
    for feature in features_of(run.setup):
        summary |= feature.details(run)
    return cast(RunSummary, summary)


def heading(setup: RunSetup, engine: str, clock: str) -> Heading:
    return {
        "format": RESULTS_FORMAT,
        "version": VERSION,
        "name": setup.name,
        "algorithm": setup.spec.algorithm,
        "engine": engine,
        "clock": clock,
        "seed": setup.spec.seed,
    }


def findings(verdict: Verdict, wall_seconds: float) -> Findings:
    run = verdict.run
    setup = run.setup
    outcome = run.outcome
    with np.errstate(all="ignore"), blaming_user_code():  # these two evaluate the costs
        cost_gap = run.cost_gap
        settling_step = run.settling_step
    estimate = centre(run.last_estimates)[0]
    peak_error, peak_time = run.peak
    measured: Findings = {
        "status": verdict.status.value,
        "message": verdict.message,
        "optimum": plain(run.optimum.point),
        "goal": setup.goal.key,
        "optimum_kind": run.optimum.kind,
        "optimum_unique": run.optimum.unique,
        "estimate": plain(estimate),
        "optimality_error": plain(float(run.optimality_errors[-1])),
        "consensus_error": plain(float(run.disagreements[-1])),
        "start_error": plain(float(run.errors[0])),
        "peak_error": plain(peak_error),
        "peak_time": peak_time,
        "tracking_error": plain(run.tracking_error),
        "cost_gap": plain(cost_gap),
        "tolerance": run.tolerance,
        "settling_time": None if settling_step is None else setup.time_of(settling_step),
        "numbers_sent": outcome.numbers_sent,
        "bytes_sent": round(traffic_of(run).bytes.sum()),
        "steps": run.last_step,
        "time": setup.time_of(run.last_step),
        "wall_seconds": wall_seconds,
        "steps_per_second": run.last_step / outcome.seconds if outcome.seconds else 0.0,
        "warnings": run.warnings,
    }
    with np.errstate(all="ignore"):
        if (floor := noise_floor(run)) is not None:
            measured["noise_floor"] = floor
        if outcome.ending == "finished" and (growth := growth_rate(run)):
            measured["growth_rate"] = growth
        if verdict.status == Status.UNSETTLED:
            measured["duration_needed"] = None if floor else plain(duration_needed(run))
            measured["at_rest"] = run.optimum.trusted and has_come_to_rest(run)
        for feature in features_of(setup):
            measured.update(cast(Any, feature.findings(run)))
    if outcome.evaluations is not None:
        measured["gradient_evaluations"] = round(float(outcome.evaluations[-1]), EVALUATION_DECIMALS)
    if setup.judge:
        measured["judge"] = setup.judge
    if setup.scaling is not None:
        measured["coefficients"] = _coefficients(setup, estimate)
        measured["optimal_coefficients"] = _coefficients(setup, run.optimum.point)
    if replaced := replaced_built_ins(setup.brief):
        measured["replaced_built_ins"] = replaced
    if outcome.dropped_frames is not None:
        measured["dropped_frames"] = outcome.dropped_frames
    if outcome.broker:
        measured["broker"] = outcome.broker
    if clock := outcome.wall_clock:
        measured["speed"] = clock.speed
        measured["link_changes"] = clock.link_changes
        measured["interventions"] = outcome.interventions
        measured["max_lag"] = max(clock.lags.values())
        measured["kept_up"] = clock.kept_up
    return measured


def failed_before_start(message: str) -> Conclusion:
    return {
        "status": Status.FAILED.value,
        "message": message,
        "optimum": None,
        "estimate": None,
        "optimality_error": None,
        "consensus_error": None,
        "settling_time": None,
        "steps": 0,
    }


def _coefficients(setup: RunSetup, point: Array) -> dict[str, float] | None:
    """The point in the data's own units."""
    if setup.scaling is None or not np.isfinite(point).all():
        return None
    kind = next(agent.cost.kind for agent in setup.agents if "data" in agent.cost.arguments)
    return traits_of(kind).in_data_units(point, setup.scaling)


def _agents(run: Assessment, fields: dict[str, int]) -> dict[str, dict[str, Any]]:
    outcome = run.outcome
    agents = {}
    traffic = traffic_of(run)
    until_settled = share_until_settled(run)
    for position, (spec, last_sample) in enumerate(zip(run.setup.agents, outcome.samples[-1], strict=True)):
        state = split_fields(last_sample * np.nan if np.isnan(last_sample[0]) else last_sample, fields)
        agent = {name: plain(part if name in VECTORS or len(part) > 1 else part.item()) for name, part in state.items()}
        with np.errstate(all="ignore"):
            outputs = traits_of(spec.cost.kind).outputs(cost_at(spec.cost, run.end_time).as_table(), state["x"])
        agent |= {name: plain(value) for name, value in outputs.items()}
        agent["frames_sent"] = int(traffic.frames[position])
        agent["bytes_sent"] = round(traffic.bytes[position])
        agent["bytes_to_settle"] = (
            None if until_settled is None else round(until_settled[position] * traffic.bytes[position])
        )
        if not np.isnan(traffic.airtime[position]):
            agent["airtime"] = float(traffic.airtime[position])
        agent["alive"] = not np.isnan(last_sample[0])
        agent["honest"] = True
        if run.targets is not None:
            agent["optimum"] = run.targets[-1, position].tolist()
        if outcome.pids:
            agent["pid"] = outcome.pids[spec.id]
        if clock := outcome.wall_clock:
            agent["max_lag"] = clock.lags[spec.id]
            agent["restarts"] = clock.restarts[spec.id]
        agents[spec.id] = agent
    with np.errstate(all="ignore"):
        for feature in features_of(run.setup):
            for name, own in feature.of_agents(run).items():
                agents[name] |= own
    return agents


def _links(setup: RunSetup, outcome: Outcome) -> list[LinkCounts]:
    links: list[LinkCounts] = [
        {
            "source": link.source,
            "target": target,
            "sent": sent,
            "lost": lost,
            "numbers_sent": numbers,
            "mean_age": age / readings * setup.spec.step_size if readings else None,
        }
        for (link, target), (sent, lost, age, readings, *_), numbers in zip(
            setup.links, outcome.tallies.T.tolist(), outcome.numbers_by_link, strict=True
        )
    ]
    if outcome.wall_clock:
        for counts, transit in zip(links, outcome.wall_clock.transits, strict=False):
            counts["transit"] = {"median": transit.median, "max": transit.largest} if transit.frames else None
    return links
