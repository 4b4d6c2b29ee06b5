"""What an algorithm's state must look like. A plugin that breaks this is told so in plain words."""

from typing import Any

import numpy as np

from agent.algorithms.base import Algorithm
from agent.errors import UserCodeError, join_some


def check_state(algorithm: Algorithm, method: str, state: Any) -> None:
    """`method` is the name of the one that returned the state."""
    place = f"{type(algorithm).__name__}.{method}"
    for name in ("x", *algorithm.shared):
        if not isinstance(state, dict) or name not in state:
            raise UserCodeError(f"{place} must return a dict that holds '{name}'.")
    if algorithm.state_parts and (mismatched := sorted(state.keys() ^ algorithm.state_parts.keys())):
        raise UserCodeError(
            f"{place} does not return just the parts that state_parts declares: {join_some(mismatched)} "
            "is in only one of the two. Make them agree."
        )
    runs_and_agents = algorithm.me.x0.shape[:2]
    for name, part in state.items():
        if np.ndim(part) != 3 or part.shape[:2] != runs_and_agents:
            raise UserCodeError(
                f"{place} gave '{name}' the shape {np.shape(part)}. Every part of the state must be "
                "(runs, agents, k), like self.me.x0: use keepdims=True, or self.me.x0[..., :1] as a model."
            )
