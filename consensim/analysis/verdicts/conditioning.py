"""Bad conditioning: how bad, which coordinates cause it, and what cures it."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.costs.fitting import FITS_LINEAR_MODEL
from agent.errors import join_some
from consensim.analysis.verdicts.rivals import second_order_rival
from consensim.solver.newton_step import curvature_at
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum
from scenarios.setup import RunSetup

BAD = 1e3  # a gradient method needs some ten times as many steps
SECOND_ORDER_REACH = 1e8  # once each coordinate is scaled. Beyond it, rounding can keep the agents out of tolerance.
LEAST_EIGENVALUE = 1e-16  # of the scaled Hessian: below this, rounding decides
INVOLVED = 0.3  # a coordinate's part in the flattest direction, from which it is named as collinear
EXACTLY_COLLINEAR = 1e-12  # an eigenvalue of the correlations


class Conditioning(NamedTuple):
    """The conditioning of the summed cost's Hessian at the optimum."""

    number: float
    scaled_number: float  # once each coordinate has a curvature of 1
    scales: Array  # of the coordinates
    flattest_axis: Array


def roughly(number: float) -> str:
    """To two digits, and with a power of ten from about a million."""
    return f"{float(f'{number:.2g}'):,g}" if number < 9e5 else f"{number:.0e}"


def conditioning_in_words(setup: RunSetup, cost: SummedCost, optimum: Optimum) -> str | None:
    """Says how bad it is and why, or gives None where it does not hold this algorithm back."""
    measured = _measure(cost, optimum)
    if measured is None or measured.number < BAD:
        return None
    noun = "columns" if cost.able(FITS_LINEAR_MODEL) else "coordinates"
    if not setup.algorithm.second_order:
        number = roughly(measured.number)
        cause = _cause(measured, noun, setup.coordinates)
    elif measured.scaled_number >= SECOND_ORDER_REACH:  # such a method scales the coordinates itself
        number = f"{roughly(measured.scaled_number)} after scaling"
        collinear = _collinear(measured, noun, setup.coordinates)
        cause = f"{collinear}, so the limit of double precision stops the agents short"
    else:
        return None
    return f"The problem is badly conditioned (condition number {number}): {cause}."


def bad_conditioning(setup: RunSetup, cost: SummedCost, optimum: Optimum) -> str | None:
    """Gives the warning of `check`: the same, and what would lower the condition number."""
    words = conditioning_in_words(setup, cost, optimum)
    measured = _measure(cost, optimum) if words else None
    if measured is None:
        return None
    cures = []
    if measured.scaled_number < SECOND_ORDER_REACH and (rival := second_order_rival(setup)):
        cures.append(f"--algorithm {rival}")
    if fits := cost.able(FITS_LINEAR_MODEL):
        cures.append(_cure_for_data(setup, np.vstack([fit.data for fit in fits]), measured.number))
    return f"{words} Try {', or '.join(cures) or 'other units for the coordinates'}."


def _measure(cost: SummedCost, optimum: Optimum) -> Conditioning | None:
    if cost.dimension == 1 or cost.nonsmooth or cost.linear or not np.isfinite(optimum.point).all():
        return None
    model = curvature_at(cost, optimum.point, cost.gradient(optimum.point))
    # Along a line of minimisers there is nothing to be slow about, nor where a constraint or the penalty decides.
    skips_flat_axes = optimum.unique is False or (cost.regulariser.active and optimum.trusted)
    curved = ~model.flat if skips_flat_axes else np.ones(cost.dimension, dtype=bool)
    values = np.abs(model.values[curved]).clip(LEAST_EIGENVALUE)
    axes = model.axes[:, curved]
    if len(values) < 2:
        return None
    # The smallest eigenvalue would be lost in rounding, so it is taken as the largest of the inverse.
    root = model.scale[:, None] * axes * np.sqrt(values)
    inverse_root = axes / model.scale[:, None] / np.sqrt(values)
    number = np.linalg.eigvalsh(root.T @ root)[-1] * np.linalg.eigvalsh(inverse_root.T @ inverse_root)[-1]
    return Conditioning(float(number), values.max() / values.min(), model.scale, axes[:, values.argmin()])


def _cause(measured: Conditioning, noun: str, names: tuple[str, ...]) -> str:
    largest = measured.scales.argmax()
    smallest = measured.scales.argmin()
    spread = measured.scales[largest] / measured.scales[smallest]
    if spread**2 >= measured.scaled_number:
        return f"the {noun} {names[largest]} and {names[smallest]} differ in scale by a factor of {roughly(spread)}"
    return _collinear(measured, noun, names)


def _collinear(measured: Conditioning, noun: str, names: tuple[str, ...]) -> str:
    parts = np.abs(measured.flattest_axis)
    involved = np.argsort(-parts)[: max(2, (parts > INVOLVED).sum())]
    return f"the {noun} {join_some([names[axis] for axis in involved], 5)} are nearly collinear"


def _cure_for_data(setup: RunSetup, data: Array, number: float) -> str:
    """Standardising cures units and offsets. It leaves the correlations between the columns as they are."""
    varies = np.ptp(data, axis=0) > 0
    correlations = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(data[:, varies].T))) if varies.any() else np.ones(1)
    once_standardised = correlations[-1] / correlations[correlations > EXACTLY_COLLINEAR][0]
    if setup.scaling is not None or once_standardised > number / 10:
        return "a larger ridge in the cost's table"
    constant = [name for name, own in zip(setup.coordinates, varies, strict=True) if not own and name != "intercept"]
    dropping = f", with drop = {constant}," if constant else ""
    return f"standardise = true and intercept = true{dropping} in the cost's table"
