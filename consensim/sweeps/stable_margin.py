"""`margin --criterion stable`: where the linearised step ceases to be stable, confirmed by a run on each side."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.usercode import blaming_user_code
from consensim.dynamics.flow import stepping_of
from consensim.dynamics.kick import kick
from consensim.engines import preflight
from consensim.engines.progress import Meter
from consensim.results.documents import plain
from consensim.results.output import Output
from consensim.stability.local import stability_at
from consensim.stability.rest_points import find_rest
from consensim.stability.scope import as_analysed
from consensim.stability.spans import Span
from consensim.stability.survey import CHART_INTERVALS, Survey, check_span
from consensim.sweeps.margins import Margin
from scenarios.loading import WrittenScenario


def find_stable_margin(written: WrittenScenario, span: Span, seeds: int, output: Output) -> Margin:
    if seeds > 1 or output.folder:
        raise InputError(
            "--criterion stable makes no sweep, so it takes no --seeds or --out. For a report, use analyse."
        )
    setup = as_analysed(written)
    preflight.try_one_step(setup)
    check_span(span, written)
    span = replace(span, is_stepwise=True)  # so that the bracket is as wide as the resolution
    opening = f"{setup.name}: searching for the limit of stability"
    with (
        Meter(CHART_INTERVALS, opening, shown=output.progress) as meter,
        np.errstate(all="ignore"),
        blaming_user_code(),
    ):

        def announce(count: int) -> None:
            if meter.is_due():
                meter.update(count, f"{count} values tried")

        linearises = stability_at(find_rest(setup, stepping_of(setup))).prediction is not None
        survey = Survey(written, [span], linearises=linearises, on_point=announce)
        survey.scan()
        limit, beyond = survey.edge()
        stable = sorted(value for (value,), rate in survey.rates.items() if rate > 0)
        if limit is not None and beyond is not None:
            message = f"It is stable at {span.key} = {limit:g}, and no longer at {beyond:g}. "
            message += _confirmation(survey, limit, beyond)
        elif stable:
            message = f"The whole range from {span.low:g} to {span.high:g} is stable. Try a wider range."
        else:
            message = f"No value of {span.key} tried from {span.low:g} to {span.high:g} is stable."

    tried: list[dict[str, Any]] = [
        {"value": value, "status": "stable" if rate > 0 else "unstable", "rate": plain(rate)}
        for (value,), rate in sorted(survey.rates.items())
    ]
    changes = sum(one["status"] != other["status"] for one, other in pairwise(tried))
    bracket = None if limit is None or beyond is None else (limit, beyond)
    margin = limit if bracket else max(stable, default=None)
    return Margin(span.key, margin, bracket, None, changes <= 1, message, tried, list(setup.warnings))


def _confirmation(survey: Survey, limit: float, beyond: float) -> str:
    rests = [survey.rest_at(value) for value in (limit, beyond)]
    inside, outside = (kick(rest, whole_state=survey.linearises).log_factor for rest in rests)
    if inside is not None and inside < 0 and (outside is None or outside > 0):
        return "A run on each side confirms that: a kick dies away at the one, and grows at the other."
    return "But a kick on each side does not confirm that, so take it as approximate."
