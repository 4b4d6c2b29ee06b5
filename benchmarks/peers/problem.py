"""What both peers solve: Σ ‖s − c_i‖² for five agents in two dimensions, which is cheap for them."""

import json

import numpy as np

CENTRES = np.array([[-4.0, -5.0], [-8.0, -10.0], [-2.0, -3.0], [3.0, 5.0], [-1.0, -2.0]])
EDGES = [(0, 1), (1, 2), (1, 4), (2, 0), (2, 3), (3, 4), (4, 0)]  # the paper's digraph, from 0


def hears() -> np.ndarray:
    """Entry (i, j) is 1 where agent i hears agent j."""
    matrix = np.zeros((5, 5))
    for source, target in EDGES:
        matrix[target, source] = 1
    return matrix


def report(rounds: int, seconds: float, estimates: np.ndarray) -> None:
    error = np.linalg.norm(estimates - CENTRES.mean(axis=0), axis=1).max()
    print(json.dumps({"rounds_per_second": rounds / seconds, "error": error}))
