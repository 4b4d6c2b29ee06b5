"""A number that is not finite, although it came from finite numbers of ordinary size. That is no blow-up."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array, State
from agent.usercode import blaming_user_code
from consensim.analysis.verdicts.assessment import Assessment
from consensim.engines.network import Network

ORDINARY = 1e6  # times the size of the starts and the optimum, or 1 if that is more


class Birth(NamedTuple):
    """Where such a number first stood."""

    agent: str
    step: int  # the one whose computation gave it
    part: str


def first_not_a_number(run: Assessment) -> Birth | None:
    """Takes the steps of a diverged run again, and looks at every part. Gives None if its numbers merely overflowed."""
    setup = run.setup
    ordinary = ORDINARY * np.nanmax([1.0, *np.abs(run.optimum.point), np.abs(run.starts).max()])
    if run.outcome.ending != "diverged" or not np.nanmax(np.abs(run.last_estimates)) < ordinary:
        return None
    network = Network([setup])
    cohort = network.cohort
    births: dict[str, Birth] = {}
    troubles: list[str] = []
    were_finite = _finite_rows(cohort.now.state)
    with np.errstate(all="ignore", over="call", call=lambda kind, _: troubles.append(kind)), blaming_user_code():
        for step in range(run.last_step + 1):
            network.advance()
            are_finite = _finite_rows(cohort.now.state)
            for name, rows in are_finite.items():
                if rows.all():  # a part may be infinite for a while on purpose
                    births.pop(name, None)
                elif were_finite[name].all() and not troubles:
                    owners = (
                        [target for _, target in setup.links] if name in setup.algorithm.by_link else setup.graph.ids
                    )
                    births[name] = Birth(owners[int(rows.argmin())], step, name)
            were_finite = are_finite
            troubles.clear()
    is_fatal = any(name == "x" or name in setup.algorithm.shared for name in births)
    return min(births.values(), key=lambda birth: birth.step) if is_fatal else None


def _finite_rows(state: State) -> dict[str, Array]:
    return {name: np.isfinite(part[0]).all(axis=-1) for name, part in state.items()}
