"""Making a run's summary, from its verdict."""

from typing import Any

import numpy as np

from agent.algorithms.newton.settings import eases_outputs
from agent.arrays import Array, centre
from agent.costs import generators_of, traits_of
from agent.costs.allocation import Allocation
from agent.costs.dispatch import Dispatch
from agent.stages.trigger import BROADCASTS, sends_on_events
from agent.usercode import blaming_user_code
from consensim.analysis.constraints import binding_at, violations
from consensim.analysis.outputs import total_cost
from consensim.analysis.status import Status
from consensim.analysis.traffic import share_until_settled, traffic_of
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import duration_needed
from consensim.analysis.verdicts.noise_floor import noise_floor
from consensim.analysis.verdicts.verdict import Verdict, has_come_to_rest
from consensim.engines.outcome import Outcome, split_fields
from consensim.results.documents import (
    RESULTS_FORMAT,
    VERSION,
    BindingConstraint,
    Conclusion,
    Findings,
    Heading,
    LinkCounts,
    RunSummary,
    plain,
)
from scenarios.setup import RunSetup, replaced_built_ins

PROGRAM_COUNTS = ("answers", "bad_answers", "late_answers", "unanswered", "largest_ask")
BODY_VECTORS = ("y", "u", "body")
ALWAYS_VECTORS = ("x", "v")  # any other part that holds one number is stored as that number


def summarise_run(
    opening: Heading, verdict: Verdict, fields: dict[str, int], wall_seconds: float, folder: str | None
) -> RunSummary:
    run = verdict.run
    return {
        **opening,
        **findings(verdict, wall_seconds),
        "agents": _agents(run, fields),
        "links": _links(run.setup, run.outcome),
        "coordinates": list(run.setup.coordinates),
        "binding_constraints": _binding_constraints(run),
        "warnings": [*run.setup.warnings, *run.warnings],
        "folder": folder,
    }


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
        if verdict.status == Status.UNSETTLED:
            measured["duration_needed"] = None if floor else plain(duration_needed(run))
            measured["at_rest"] = run.optimum.trusted and has_come_to_rest(run)
        if setup.metrics:
            measured["metrics"] = {
                name: {"final": plain(float(values[-1])), "tail_mean": plain(run.tail_mean(name))}
                for name, values in run.metrics.values.items()
            }
    if setup.judge:
        measured["judge"] = setup.judge
    if setup.scaling is not None:
        measured["coefficients"] = _coefficients(setup, estimate)
        measured["optimal_coefficients"] = _coefficients(setup, run.optimum.point)
    if any(traits_of(kind) in (Allocation, Dispatch) for kind in {agent.cost.kind for agent in setup.agents}):
        with np.errstate(all="ignore"):
            measured["total_cost"], measured["optimal_total_cost"] = map(plain, _total_costs(run))
            if (shortfall := run.shortfall) is not None:
                measured["shortfall"] = plain(shortfall.item() if len(shortfall) == 1 else shortfall)
    if (region := run.solution.cost.regulariser.region).specs:
        measured["constraint_violation"] = plain(violations(region, run.x[-1:]).item())
    if sends_on_events(setup.spec):
        measured["broadcasts"], measured["share_saved"] = _broadcasts(run)
    if replaced := replaced_built_ins(setup.brief):
        measured["replaced_built_ins"] = replaced
    if outcome.dropped_frames is not None:
        measured["dropped_frames"] = outcome.dropped_frames
    if outcome.broker:
        measured["broker"] = outcome.broker
    if comparison := outcome.comparison:
        first = None
        if comparison.first_difference:
            agent, difference = comparison.first_difference
            first = {"agent": agent, "step": difference.step, "part": difference.part, "size": plain(difference.size)}
        measured["comparison"] = {
            "largest_difference": comparison.largest_difference,
            "first_difference": first,
            "matches": comparison.matches,
        }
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


def _broadcasts(run: Assessment) -> tuple[int, float]:
    """How many frames the agents sent, and the share that they did not, of the steps at which they were there."""
    counts = run.outcome.column(BROADCASTS)
    frames = np.array([sum(link.is_addressed for link in agent.links) or 1 for agent in run.setup.agents])  # at a step
    sent = round(float(np.nansum(frames * np.fmax.reduce(counts, axis=0))))
    chances = frames * ((~np.isnan(counts[:-1])).T @ np.diff(run.outcome.steps))
    return sent, max(0.0, 1 - sent / chances.sum()) if chances.any() else 0.0


def _total_costs(run: Assessment) -> tuple[float, float]:
    """Gives that of the outputs at the end, and that of the optimal ones."""
    made, best = (
        {run.alive.index(position): output for position, output in outputs.items()}
        for outputs in (run.outputs, run.optimal_outputs)
    )
    return total_cost(run.solution.cost, made), total_cost(run.solution.cost, best)


def _binding_constraints(run: Assessment) -> list[BindingConstraint]:
    return [
        {"agent": agent, "constraint": words} for agent, words in binding_at(run.setup, run.alive, run.optimum.point)
    ]


def _coefficients(setup: RunSetup, point: Array) -> dict[str, float] | None:
    """The point in the data's own units."""
    if setup.scaling is None or not np.isfinite(point).all():
        return None
    kind = next(agent.cost.kind for agent in setup.agents if "data" in agent.cost.arguments)
    return traits_of(kind).in_data_units(point, setup.scaling)


def _agents(run: Assessment, fields: dict[str, int]) -> dict[str, dict[str, Any]]:
    outcome = run.outcome
    attackers = run.attackers
    vectors = (*ALWAYS_VECTORS, *(BODY_VECTORS if run.setup.spec.has_bodies else ()))
    agents = {}
    traffic = traffic_of(run)
    until_settled = share_until_settled(run)
    for position, (spec, last_sample) in enumerate(zip(run.setup.agents, outcome.samples[-1], strict=True)):
        state = split_fields(last_sample, fields)
        eased_output = state.pop("output").item() if eases_outputs(run.setup.spec) else None
        agent = {name: plain(part if name in vectors or len(part) > 1 else part.item()) for name, part in state.items()}
        with np.errstate(all="ignore"):
            outputs = traits_of(spec.cost.kind).outputs(spec.cost.as_table(), state["x"])
            if eased_output is not None and (generators := generators_of(spec.cost)):
                outputs = {"output": eased_output, "outputs": generators.power_for(eased_output)}
            if position in run.optimal_outputs:
                outputs["optimal_output"] = run.optimal_outputs[position]
        agent |= {name: plain(value) for name, value in outputs.items()}
        agent["frames_sent"] = int(traffic.frames[position])
        agent["bytes_sent"] = round(traffic.bytes[position])
        agent["bytes_to_settle"] = (
            None if until_settled is None else round(until_settled[position] * traffic.bytes[position])
        )
        if not np.isnan(traffic.airtime[position]):
            agent["airtime"] = float(traffic.airtime[position])
        agent["alive"] = not np.isnan(last_sample[0])
        agent["honest"] = spec.id not in attackers
        if run.targets is not None:
            agent["optimum"] = run.targets[-1, position].tolist()
        if program := outcome.programs.get(spec.id):
            agent["external"] = {key: getattr(program, key) for key in PROGRAM_COUNTS}
        if outcome.pids:
            agent["pid"] = outcome.pids[spec.id]
        if clock := outcome.wall_clock:
            agent["max_lag"] = clock.lags[spec.id]
            agent["restarts"] = clock.restarts[spec.id]
        agents[spec.id] = agent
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
