"""The eigenvalues of a linear step, with its delays."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from agent.arrays import Array
from agent.errors import InputError
from agent.randomness import normals
from consensim.analysis.motion import LEAST_FACTOR
from consensim.dynamics.linear_step import LinearStep

# An eigenvalue this near 1 is neutral. Rounding splits a double one by about a tenth of that.
NEUTRAL = 1e-5
NEUTRAL_SHARE = 0.5  # of 1 / steps. A mode that died away within those steps lies much farther from 1.
# The most numbers in a history, up to which all eigenvalues are found at once:
DENSE = 160
DENSE_WITHOUT_DELAY = 1000
MOST_HISTORY = 1_500_000  # the sparse solver keeps some 40 copies, which then take half a gigabyte
LEADING = (6, 20)  # how many eigenvalues the sparse solver is asked for, at first and if all those were neutral
PRECISION = 1e-8
MOST_RESTARTS = 60
LONGEST_STRIDE = 200  # steps, unless the delays are longer
MOST_GROWTH = 1e4  # within one stride
ENTRIES_AT_ONCE = 100_000  # so many make up one triangular system of several steps
SAME_BLOCK_DIGITS = 7
FILTERINGS = 8
MOVES_X = 1e-5  # of a random nudge to every variable, the least that a neutral mode must leave in x


class Spectrum(NamedTuple):
    eigenvalues: Array  # all of them, or else those of the greatest modulus
    is_whole: bool
    neutral_within: float

    @property
    def leading(self) -> complex:
        """The eigenvalue of the greatest modulus, among those that are not neutral."""
        others = self.not_neutral
        return complex(others[np.abs(others).argmax()]) if len(others) else 0j

    @property
    def not_neutral(self) -> Array:
        return self.eigenvalues[np.abs(self.eigenvalues - 1) > self.neutral_within]

    @property
    def log_factor(self) -> float:
        """It is negative where the rest point is stable."""
        return math.log(max(abs(self.leading), LEAST_FACTOR))


class NoSpectrum(Exception):
    """The sparse solver did not converge."""


def neutral_distance(steps_to_rest: int) -> float:
    """Gives how near 1 an eigenvalue must lie to be neutral, in a system that came to rest within those steps."""
    return min(NEUTRAL, NEUTRAL_SHARE / max(1, steps_to_rest))


def spectrum_of(step: LinearStep, neutral_within: float = NEUTRAL) -> Spectrum:
    found = [np.zeros(0, dtype=complex)]
    is_whole = True
    for block in _blocks(step):
        depth = int(block.delays.max())
        delayed = np.unique(block.columns[block.delays > 0])
        if block.size + depth * len(delayed) <= (DENSE if depth else DENSE_WITHOUT_DELAY):
            found.append(np.linalg.eigvals(_companion(block, delayed, depth)))
        else:
            found.append(_leading_eigenvalues(block, depth, neutral_within))
            is_whole = False
    return Spectrum(np.concatenate(found), is_whole, neutral_within)


def neutral_modes_that_move(step: LinearStep, is_estimate: Array, neutral_within: float) -> int:
    """Counts the independent ways in which neutral modes move x.

    Solving ((1 + ε) I − A − Σ B_d) y = ε r leaves the neutral part of r as it is, and all but removes the rest.
    """
    solver = splu(sparse.csc_array((1 + neutral_within) * sparse.eye_array(step.size) - step.undelayed()))
    probes = LEADING[0]
    while True:
        nudges = normals(step.size * probes, "neutral").reshape(step.size, probes)
        for _ in range(FILTERINGS):
            nudges = solver.solve(neutral_within * nudges)
        moves = np.linalg.svd(nudges[is_estimate], compute_uv=False) / math.sqrt(probes * is_estimate.sum())
        if (count := int((moves > MOVES_X).sum())) < probes:
            return count
        probes *= 2


def _blocks(step: LinearStep) -> Iterator[LinearStep]:
    """Gives each set of variables that all depend on one another, as a step of its own. Like ones come only once.

    The eigenvalues of the whole are those of these blocks. The entries of w for each id are such a block, for one.
    """
    pattern = sparse.csr_array((np.ones(len(step.rows)), (step.rows, step.columns)), shape=(step.size, step.size))
    _, labels = connected_components(pattern, connection="strong")
    order = np.argsort(labels, kind="stable")
    place = np.empty(step.size, dtype=int)  # of each variable within its block
    place[order] = np.arange(step.size) - np.searchsorted(labels[order], labels[order])
    sizes = np.bincount(labels)

    inside = np.flatnonzero(labels[step.rows] == labels[step.columns])
    inside = inside[np.lexsort((step.columns[inside], step.rows[inside], labels[step.rows[inside]]))]
    seen = set()
    for own in np.split(inside, np.flatnonzero(np.diff(labels[step.rows[inside]])) + 1) if len(inside) else ():
        rows, columns, delays = place[step.rows[own]], place[step.columns[own]], step.delays[own].clip(0)
        likeness = tuple(each.tobytes() for each in (rows, columns, delays, step.values[own].round(SAME_BLOCK_DIGITS)))
        if likeness not in seen:
            seen.add(likeness)
            yield LinearStep(int(sizes[labels[step.rows[own[0]]]]), rows, columns, step.values[own], delays)


def _companion(block: LinearStep, delayed: Array, depth: int) -> Array:
    """Gives the one matrix that steps the variables, and the earlier values of those that are `delayed`."""
    size, count = block.size, len(delayed)
    matrix = np.zeros((size + depth * count,) * 2)
    earlier = size + (block.delays - 1) * count + np.searchsorted(delayed, block.columns)
    np.add.at(matrix, (block.rows, np.where(block.delays > 0, earlier, block.columns)), block.values)
    matrix[
        size + np.arange(depth * count), np.append(delayed, size + np.arange((depth - 1) * count))[: depth * count]
    ] = 1
    return matrix


def _leading_eigenvalues(block: LinearStep, depth: int, neutral_within: float) -> Array:
    """Applies Arnoldi's method to many steps at once. Those of one step have eigenvalues too crowded to tell apart."""
    length = block.size * (depth + 1)
    if length > MOST_HISTORY:
        raise InputError(
            f"{block.size:,} coupled numbers, over a delay of {depth:,} steps, are too many to analyse in memory. "
            "Use fewer agents or coordinates, or a longer run.step."
        )
    start = normals(length, "spectrum")
    speed = np.median(np.abs(1 - block.undelayed().diagonal()))
    stride = max(2 * (depth + 1), round(1 / max(speed, 1 / LONGEST_STRIDE))) | 1
    advance, stride = _stepper(block, depth, stride)
    while stride > 1 and not np.linalg.norm(advance(start)) < MOST_GROWTH * np.linalg.norm(start):
        advance, stride = _stepper(block, depth, stride // 2)
    one_step, _ = _stepper(block, depth, 1)

    operator = LinearOperator((length, length), advance, dtype=float)
    for count in LEADING:
        try:
            powers, vectors = eigs(operator, count, v0=start, ncv=2 * count + 18, tol=PRECISION, maxiter=MOST_RESTARTS)
        except ArpackNoConvergence:
            continue
        turns = [np.vdot(vector, one_step(vector.real) + 1j * one_step(vector.imag)) for vector in vectors.T]
        eigenvalues: Array = np.abs(powers) ** (1 / stride) * np.exp(1j * np.angle(turns))
        if (np.abs(eigenvalues - 1) > neutral_within).any():
            return eigenvalues
    raise NoSpectrum


def _stepper(block: LinearStep, depth: int, steps: int) -> tuple[Callable[[Array], Array], int]:
    """Gives a function that takes a history on by about that many steps, and by how many exactly.

    A history is the variables at depth + 1 steps, with the oldest first. Several steps in a row are one triangular
    system, which SuperLU solves with no Python in between.
    """
    size = block.size
    at_once = int(np.clip(ENTRIES_AT_ONCE // len(block.rows), 1, steps))
    rounds = math.ceil(steps / at_once)
    offsets = size * np.arange(at_once)[:, None]
    rows = (offsets + block.rows).ravel()
    columns = (offsets + size * (depth - block.delays) + block.columns).ravel()
    known = size * (depth + 1)
    entries: Any = sparse.csc_array(
        (np.tile(block.values, at_once), (rows, columns)), shape=(size * at_once, known + size * at_once)
    )
    from_history = entries[:, :known].tocsr()
    among_themselves = sparse.csc_array(sparse.eye_array(size * at_once) - entries[:, known:])
    solver = splu(among_themselves, permc_spec="NATURAL", diag_pivot_thresh=0)

    def advance(history: Array) -> Array:
        path = np.append(history, np.empty(size * at_once * rounds))
        for first in range(0, size * at_once * rounds, size * at_once):
            following = slice(first + known, first + known + size * at_once)
            path[following] = solver.solve(from_history @ path[first : first + known])
        return path[-known:]

    return advance, at_once * rounds
