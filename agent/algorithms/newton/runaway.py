"""Agents that a fault has left without an optimum, such as generators that cannot meet their own group's demand.

Their pooled model is a plane. The Newton point then lies about as far from x as x does from zero, so x would grow
geometrically, and blow up before the others were back.
"""

import numpy as np

from agent.arrays import Array, apply_matrix, norm

FAR = 1e5  # times the size of the start. Up to there, growth is how a distant optimum is found.
PLANE = 0.01  # the model counts as one where its slope would fall by less than this share along the whole way


def without_running_away(way: Array, x: Array, x0: Array, gradient: Array, hessian: Array) -> Array:
    """Far out on a plane, the way grows no longer, so x only drifts at a steady speed."""
    farness = norm(x) / (FAR * (1 + norm(x0)))
    if not (farness > 1).any():
        return way
    leads_outward = np.vecdot(way, x) > 0
    is_plane = np.abs(np.vecdot(way, apply_matrix(hessian, way))) < PLANE * np.abs(np.vecdot(way, gradient))
    return way / np.where((leads_outward & is_plane)[..., None], np.maximum(1, farness), 1)
