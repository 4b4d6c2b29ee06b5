"""An analysis from start to end."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.dynamics.flow import Stepping, stepping_of
from consensim.dynamics.rest import Rest
from consensim.dynamics.spectrum import neutral_modes_that_move
from consensim.dynamics.variables import Variables
from consensim.engines import preflight
from consensim.engines.progress import Meter
from consensim.engines.shipping import mode_of_results, stand_alone_files
from consensim.results.documents import ANALYSIS_FORMAT, VERSION, plain
from consensim.results.folder import claim
from consensim.results.output import Output
from consensim.results.status import Status
from consensim.runs.description import describe_problem
from consensim.stability import edges
from consensim.stability.continuous import in_continuous_time
from consensim.stability.documents import AnalysisContext, AnalysisSummary, GraphSpectrum, Rates, Surveyed
from consensim.stability.lines import finding_in_words, survey_in_words
from consensim.stability.local import Found, Stability, stability_at
from consensim.stability.rest_points import find_rest
from consensim.stability.result import Analysis
from consensim.stability.scope import as_analysed
from consensim.stability.spans import Span
from consensim.stability.survey import CHART_INTERVALS, Survey, check_span
from scenarios.loading import WrittenScenario
from scenarios.setup import RunSetup

STAGES = 5
ZERO_EIGENVALUE = 1e-12  # of the Laplacian's greatest
MOST_STORED_EIGENVALUES = 2000


def execute_analysis(written: WrittenScenario, spans: Sequence[Span], output: Output) -> Analysis:
    began = time.perf_counter()
    setup = as_analysed(written)
    preflight.try_one_step(setup)
    for span in spans:
        check_span(span, written)
    with ExitStack() as stack:
        folder = None
        if path := output.path_for(f"{setup.name}-analysis"):
            mode = mode_of_results([setup], path)
            files = stand_alone_files([setup])
            folder = stack.enter_context(claim(path, "analysis", files, force=output.force, mode=mode))
        points = (CHART_INTERVALS + 1) ** len(spans) if spans else 0
        opening = f"{setup.name}: analysing {setup.spec.algorithm} on {len(setup.agents):,} agents"
        meter = stack.enter_context(Meter(STAGES + points, opening, shown=output.progress))
        done = itertools.count()

        def announce(work: str) -> None:
            count = next(done)
            if meter.is_due():
                meter.update(count, work)

        with np.errstate(all="ignore"), blaming_user_code():
            summary, context = _analyse(written, setup, spans, announce)
        summary["wall_seconds"] = time.perf_counter() - began
        summary["folder"] = str(path) if path else None
        if folder:
            folder.write_json("context.json", context)
            folder.write_json("summary.json", summary)
    return Analysis(summary, context, path)


def _analyse(
    written: WrittenScenario, setup: RunSetup, spans: Sequence[Span], announce: Callable[[str], None]
) -> tuple[AnalysisSummary, AnalysisContext]:
    stepping = stepping_of(setup)
    announce("running to rest")
    found = find_rest(setup, stepping)
    announce("linearising, and giving a kick")
    stability = stability_at(found)
    announce("searching for the margins")
    rates = _rates(found.rest, stability, stepping)
    announce("following the equations without Euler's step")
    continuous = in_continuous_time(setup, stepping)
    is_iterative = stepping is Stepping.ITERATION
    sentences = [finding_in_words(rates, is_iterative=is_iterative), _on_the_way(found)]

    context = _context(written, found.rest, stability)
    surveyed: Surveyed = {"vary": {}, "limit": None, "best": None, "best_rate": None}
    if spans:
        linearises = stability.prediction is not None
        survey = Survey(written, spans, linearises=linearises, on_point=lambda count: announce(f"{count} values tried"))
        surveyed = _surveyed(survey, spans, context)
        carried = sorted(point for point in survey.carried if survey.rates[point] > 0)
        sentences.append(survey_in_words(surveyed, carried))
    summary: AnalysisSummary = {
        "format": ANALYSIS_FORMAT,
        "version": VERSION,
        "name": setup.name,
        "algorithm": setup.spec.algorithm,
        "step": setup.spec.step_size,
        "is_iterative": is_iterative,
        "status": Status.FINISHED.value,
        "message": " ".join(filter(None, sentences)),
        **rates,
        **surveyed,
        "graph": _graph_spectrum(setup),
        "continuous": continuous,
        "warnings": list(setup.warnings),
        "wall_seconds": 0.0,
        "folder": None,
    }
    return summary, context


def _rates(rest: Rest, stability: Stability, stepping: Stepping) -> Rates:
    setup = rest.setup
    step_size = setup.spec.step_size
    log_factor, measured = stability.log_factor, stability.decay.log_factor
    rates: Rates = {
        "kind": "linearised" if stability.prediction else "measured",
        "reason": stability.reason,
        "stable": log_factor is not None and log_factor < 0 and (stability.prediction is not None or not rest.blew_up),
        "rate": None if log_factor is None else 0.0 - log_factor / step_size,
        "factor": None if log_factor is None else math.exp(log_factor),
        "frequency": None,
        "measured_rate": None if measured is None else -measured / step_size,
        "neutral_modes": None,
        "delay_margin": None,
        "delay_searched": 0.0,
        "step_limit": None,
    }
    if prediction := stability.prediction:
        spectrum = prediction.spectrum
        is_estimate = Variables(rest.network().cohort).is_estimate
        margin, searched = edges.delay_margin(rest, prediction)
        rates["frequency"] = abs(float(np.angle(spectrum.leading))) / step_size
        rates["neutral_modes"] = neutral_modes_that_move(prediction.step, is_estimate, spectrum.neutral_within)
        rates["delay_margin"] = None if margin is None else setup.time_of(max(0, margin))
        rates["delay_searched"] = setup.time_of(searched)
        if stepping is not Stepping.ITERATION:
            rates["step_limit"] = edges.step_limit(rest, prediction, stepping)
    return rates


def _on_the_way(found: Found) -> str:
    """The result is local, so a run may fail on its way to a rest point that is stable."""
    if found.carried_from is None:
        return "The run itself blows up." if found.own_run.blew_up else ""
    fate = "blows up" if found.own_run.blew_up else "comes to no rest"
    return f"From its own start the run {fate}, so this is the rest point that it has {found.carried_from}."


def _surveyed(survey: Survey, spans: Sequence[Span], context: AnalysisContext) -> Surveyed:
    """Also puts the rates into the context."""
    survey.scan()
    vary = {span.key: [span.low, span.high] for span in spans}
    if len(spans) == 1:
        best = survey.best()
        best_rate = None if best is None else survey.rate(best)
        limit, _ = survey.edge()
        context["grid"] = [sorted(value for (value,) in survey.rates)]
        surveyed: Surveyed = {"vary": vary, "limit": limit, "best": best, "best_rate": best_rate}
    else:
        context["grid"] = survey.grid
        stable = {point: rate for point, rate in survey.rates.items() if rate > 0}
        surveyed = {"vary": vary, "limit": None, "best": None, "best_rate": max(stable.values(), default=None)}
        if stable:
            surveyed["best"] = dict(zip(vary, max(stable, key=stable.__getitem__), strict=True))
    context["rates"] = [plain(survey.rate(*point)) for point in itertools.product(*context["grid"])]
    return surveyed


def _context(written: WrittenScenario, rest: Rest, stability: Stability) -> AnalysisContext:
    spectrum = stability.prediction.spectrum if stability.prediction else None
    eigenvalues = spectrum.not_neutral if spectrum else np.zeros(0, dtype=complex)
    decay = stability.decay
    return {
        "agents": len(rest.setup.agents),
        "setup": describe_problem(written),
        "eigenvalues": _as_pairs(eigenvalues[np.argsort(-np.abs(eigenvalues))[:MOST_STORED_EIGENVALUES]]),
        "are_all_eigenvalues": bool(spectrum and spectrum.is_whole and len(eigenvalues) <= MOST_STORED_EIGENVALUES),
        "kick_times": (decay.steps * rest.setup.spec.step_size).tolist(),
        "kick_sizes": decay.sizes.tolist(),
        "kick_fitted_from": decay.fitted_from,
        "grid": [],
        "rates": [],
    }


def _graph_spectrum(setup: RunSetup) -> GraphSpectrum:
    laplacian = setup.graph.laplacian
    eigenvalues = np.sort_complex(
        np.linalg.eigvals(laplacian.toarray() if hasattr(laplacian, "toarray") else laplacian)
    )
    others = eigenvalues[np.abs(eigenvalues) > ZERO_EIGENVALUE * np.abs(eigenvalues).max()]
    return {"eigenvalues": _as_pairs(eigenvalues), "lambda2": float(others.real.min()) if len(others) else None}


def _as_pairs(numbers: Array) -> list[list[float]]:
    return np.column_stack([numbers.real, numbers.imag]).tolist()
