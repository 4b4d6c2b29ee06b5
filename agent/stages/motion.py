"""Agents whose places change: along a given path, or with their bodies."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from agent.arrays import Array, State
from agent.expressions.syntax import Variables
from agent.spec import Brief, RunSpec
from agent.stages.base import Context, Moment, Stage
from agent.stages.bodies import BODY, INPUT, OUTPUT

POSITION = "position"  # what is kept, and recorded under the same name
OF_A_PATH = Variables(None, ("t",), "Write it in the time t alone, as in '[cos(t), sin(t)]'.")


class Motion(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return briefs[0].spec.position_width > 0

    def follow(self, context: Context) -> None:
        super().follow(context)
        brief = context.briefs[0]
        nowhere = (0.0,) * brief.spec.position_width
        self._fixed = np.array([[agent.position or nowhere for agent in brief.agents]] * len(context.briefs))
        self._paths = [(row, compile_path(agent.path)) for row, agent in enumerate(brief.agents) if agent.path]
        self._is_at_its_body = np.array([[not (agent.position or agent.path)] for agent in brief.agents])

    def start(self, first: Moment) -> Moment:
        return self._placed(first)

    def resume(self, now: Moment) -> Moment:
        return self._placed(now)

    def settle(self, now: Moment, following: Moment) -> Moment:
        return self._placed(following)

    def record(self, now: Moment, recorded: State) -> State:
        others = {f"algorithm_{name}" if name == POSITION else name: part for name, part in recorded.items()}
        return {**others, POSITION: now.kept[POSITION]}

    def _placed(self, moment: Moment) -> Moment:
        has_bodies = self._is_at_its_body.any()
        positions = (
            np.where(self._is_at_its_body, moment.kept[OUTPUT], self._fixed) if has_bodies else self._fixed.copy()
        )
        for row, path in self._paths:
            positions[:, row] = path(np.array([[moment.step * self.context.algorithm.me.h]]))
        return moment._replace(kept={**moment.kept, POSITION: positions})


def physical_fields(spec: RunSpec) -> tuple[str, ...]:
    """Names the fields of a sample that outlast a crash, since others can still run into that agent."""
    return (OUTPUT, INPUT, BODY) * spec.has_bodies + (POSITION,) * (spec.position_width > 0)


@lru_cache(maxsize=1024)
def compile_path(text: str) -> Callable[[Array], Array]:
    """Gives a function from a column of times to rows of coordinates. Raises an InputError if the text will not do."""
    from agent.expressions.formula import as_function  # loads SymEngine

    return as_function(text, OF_A_PATH, dimension=0)[0]
