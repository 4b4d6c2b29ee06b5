"""Whether the gradient of a user's own cost is that of its value."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.costs import is_plugin
from agent.costs.bank import CostBank
from agent.costs.function import Function
from agent.costs.spec import FUNCTION, CostSpec
from agent.errors import UserCodeError
from agent.randomness import normals
from agent.spec import AgentSpec
from agent.usercode import blaming_user_code
from scenarios.setup import RunSetup

AGENTS_PROBED = 3  # with each of the user's costs
MOST_AXES = 8
REACHES = np.array([0.1, 0.1, 0.3, 0.3, 1, 1, 3])  # of the points from the start, relative to 1 + its size
FEWEST_POINTS = 3  # that must be fit to judge by
WIDTHS = (1e-4, 1e-5)  # of the differences, relative to 1 + the coordinate's size
# A slope is wrong only if it is off by more than this share of its size,
SLOPE_SHARE = 1e-3
CLEAR_OF_DOUBT = 20  # and by so many times what kinks, curvature and rounding could explain.
SMOOTH = 0.01  # the slopes at a point are fit to judge by if they are in doubt by less than this share
ONE_FACTOR = 1e-2  # relative: ratios that are this near to one another are one


class _Slopes(NamedTuple):
    """Each is (points, axes)."""

    claimed: Array
    measured: Array
    doubt: Array  # by how much the two may differ for a sound cost


def wrong_gradient(setup: RunSetup) -> str | None:
    """Says which of the user's costs has a gradient that disagrees with its value at most points, and how."""
    by_cost: dict[str, list[AgentSpec]] = {}
    for agent in setup.agents:
        if agent.cost.kind == FUNCTION or is_plugin(agent.cost.kind):
            by_cost.setdefault(_name_of(agent.cost), []).append(agent)
    for name, agents in by_cost.items():
        for agent in (*agents[: AGENTS_PROBED - 1], *agents[AGENTS_PROBED - 1 :][-1:]):
            with np.errstate(all="ignore"):
                if fault := _fault_of(agent):
                    return f"agents.{agent.id}: the gradient of {name} does not match its value. {fault}"
    return None


def _name_of(cost: CostSpec) -> str:
    return f"the function {cost.function_name.partition(':')[2]}" if cost.kind == FUNCTION else f"the cost {cost.kind}"


def _fault_of(agent: AgentSpec) -> str | None:
    x0 = np.array(agent.x0)
    axes = np.unique(np.linspace(0, len(x0) - 1, MOST_AXES).round().astype(int))
    offsets = normals(len(REACHES) * len(x0), "probed points").reshape(len(REACHES), -1)
    points = x0 + REACHES[:, None] * (1 + np.abs(x0)) * offsets
    with blaming_user_code():
        bank = CostBank([agent.cost], len(x0))
        if isinstance(function := bank.objects[0], Function) and not function.gives_gradient(x0):
            return None
    claimed, measured, doubt = _slopes(bank, points, axes)

    size = np.maximum(np.abs(claimed), np.abs(measured))
    is_fit = (doubt <= SMOOTH * size.max(axis=1, keepdims=True)).all(axis=1)  # which NaN is not
    is_off = (np.abs(claimed - measured) > SLOPE_SHARE * size + CLEAR_OF_DOUBT * doubt) & is_fit[:, None]
    wrong_points = np.count_nonzero(is_off.any(axis=1))
    if wrong_points < FEWEST_POINTS or 2 * wrong_points <= np.count_nonzero(is_fit):
        return None
    row, column = np.argwhere(is_off)[0]
    evidence = (
        f"At s = [{', '.join(f'{each:.3g}' for each in points[row, :MOST_AXES])}{', ...' * (len(x0) > MOST_AXES)}] its "
        f"coordinate {axes[column] + 1} is {claimed[row, column]:.4g}, and the value's slope is "
        f"{measured[row, column]:.4g}."
    )
    alone = _each(bank, "gradient", points[row : row + 1])[0, axes]
    if not np.allclose(alone, claimed[row]):
        return f"{evidence} It depends on the other points that it is given with. Give each norm or sum axis=-1."
    return f"{evidence} {_likely_slip((claimed / measured)[is_off])}"


def _likely_slip(ratios: Array) -> str:
    ratio = float(np.median(ratios))
    if not (np.isfinite(ratio) and ratio and np.allclose(ratios, ratio, rtol=ONE_FACTOR)):
        return "Look for a term that only one of the two has, or for an inner derivative that is missing."
    if np.isclose(ratio, -1, rtol=ONE_FACTOR):
        return "Its sign is wrong."
    return f"It is {ratio:.3g} times what it should be, so look for a missing factor."


def _slopes(bank: CostBank, points: Array, axes: Array) -> _Slopes:
    """Where a kink is near, or the value is noisy, the two sides of a point or the two widths disagree."""
    claimed, again = (_each(bank, "gradient", points)[:, axes] for _ in range(2))
    here = _each(bank, "value", points)[:, None]
    is_single_precision = (here == here.astype(np.float32))[np.isfinite(here)].all()
    precision = np.finfo(np.float32 if is_single_precision else float).eps
    central = []
    for share in np.array(WIDTHS) * (precision / np.finfo(float).eps) ** 0.25:
        widths = share * (1 + np.abs(points[:, axes]))
        moves = widths[..., None] * np.eye(points.shape[1])[axes]
        above, below = (
            _each(bank, "value", (points[:, None] + side * moves).reshape(-1, points.shape[1])).reshape(widths.shape)
            for side in (1, -1)
        )
        central.append((above - below) / (2 * widths))
    between_the_sides = np.abs(above - 2 * here + below) / widths
    rounding = precision * np.abs(here) / widths
    doubt = np.abs(central[0] - central[1]) + between_the_sides + rounding + np.abs(claimed - again)
    return _Slopes(claimed, central[-1], doubt)


def _each(bank: CostBank, part: str, points: Array) -> Array:
    """Gives NaN for a point at which the user's code raises an exception, as it may outside its domain."""
    try:
        with blaming_user_code():
            return np.asarray(getattr(bank, part)(points[:, None])[:, 0])
    except UserCodeError:
        if len(points) == 1:
            return np.full(points.shape if part == "gradient" else 1, np.nan)
        return np.concatenate([_each(bank, part, point[None]) for point in points])
