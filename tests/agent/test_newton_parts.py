"""The parts of `newton`, each alone."""

import numpy as np
import pytest
from support.expected import assert_close

from agent.algorithms.newton.newton_point import factorise, free_newton_point, without_rounding
from agent.algorithms.newton.pacing import contribute, follow_mixing, start_pacing, trust_in
from agent.algorithms.newton.proximal_term import next_trust_radius, within_trust_radius
from agent.algorithms.newton.renewal import Triangle, is_due, start_renewal
from agent.constraints.least_distance import minimum_among, minimum_with_signs
from agent.constraints.rows import Planes, ball_row, flattened


def one(values):
    """For one run of one agent."""
    return np.array([[values]], dtype=float)


def newton_point_of(hessian, gradient, x):
    extent = 1 + np.abs(one(x))
    factors = factorise(one(hessian), one(gradient), extent)
    return free_newton_point(factors, one(x), one(gradient), extent, one([0]))[0, 0]


def damping_after_mixing_at(mixing_rate):
    state = start_pacing(one([1, 0]))
    for clock in np.arange(0.5, 25 / mixing_rate, 0.5):
        gap = np.exp(-mixing_rate * clock) / 2
        state |= follow_mixing(state, one([0.5 + gap, 0.5 - gap]), one([0.5]), one([clock]))
    return state["damping"].item()


def test_the_damping_follows_the_mixing_up_to_its_full_value():
    assert damping_after_mixing_at(1) == 0.25
    assert 0.02 < damping_after_mixing_at(0.01) < 0.04


def test_a_contribution_tends_to_the_own_model_over_the_own_weight_without_overshoot():
    state = {"own_weight": one([1]), "readiness": one([0.1]), "contribution": one([0])}
    sizes = []
    for _ in range(300):
        state |= contribute(state, one([0.25]), one([3]))
        sizes.append(state["contribution"].item())
    assert_close(max(sizes), 12, 1e-9)
    assert_close(sizes[-1], 12, 1e-9)


@pytest.mark.parametrize(("pooled", "own", "trust"), [(1, 1, 1), (-1, 1, 0.1), (-1, 0, 0.1), (-1, -2, 1)])
def test_a_model_is_doubted_if_only_the_others_can_have_bent_it_down(pooled, own, trust):
    factors = factorise(one(np.diag([2, pooled])), one([0, 0]), one([1, 1]))
    assert trust_in(factors, one([5, 0, 0, own])).item() == trust


@pytest.mark.parametrize("unit", [1, 1e9])
def test_the_newton_point_near_a_minimum_is_that_minimum_in_any_units(unit):
    scale = np.array([1, unit])
    hessian = np.array([[2, 1], [1, 3]]) * np.outer(scale, scale)
    minimum = np.array([4, 5]) / scale
    x = minimum * (1 + 1e-6)
    np.testing.assert_allclose(newton_point_of(hessian, hessian @ (x - minimum), x), minimum, rtol=1e-10)


def test_without_curvature_the_newton_point_is_downhill_by_the_extent():
    assert_close(newton_point_of([[0]], [1e8], [3]), [3 - 4], 1e-9)


def test_slopes_within_rounding_vanish():
    assert without_rounding(np.array([-3.0, -0.5, 1.0, 2.0]), np.array(1.0)).tolist() == [-2, 0, 0, 1]


@pytest.mark.parametrize(("step", "x", "due"), [(3, 1, False), (4, 1, True), (4, 0, False), (64, 0, True)])
def test_the_hessian_is_renewed_every_fourth_step_while_x_moves(step, x, due):
    state = start_renewal(one([0])) | {"renewed_at": one([0]), "x": one([x])}
    assert is_due(state, step, one([1])).item() is due


def test_the_trust_radius_shrinks_at_a_turn_and_grows_back():
    turned = next_trust_radius(one([1]), way=one([-5]), rate=one([0.1]))
    assert turned.item() == -0.7
    assert next_trust_radius(turned, way=one([-5]), rate=one([0.1])).item() < -0.7
    assert_close(within_trust_radius(one([-5]), turned, extent=one([2])), -1.4, 1e-15)


def test_a_symmetric_matrix_survives_its_triangle():
    matrix = one([[1, 2, 3], [2, 4, 5], [3, 5, 6]])
    packed = Triangle(3).pack(matrix.reshape(1, 1, 9))
    assert packed.ravel().tolist() == [1, 2, 3, 4, 5, 6]
    assert (Triangle(3).unpack(packed) == matrix).all()


def test_the_constrained_step_and_its_multipliers():
    planes = Planes(np.array([[1.0, 0], [0, 1]]), np.array([1.0, 9]))
    minimum = minimum_among(planes, np.array([3.0, 2]), np.eye(2))
    assert_close(minimum.point, [1, 2], 1e-14)
    assert_close(minimum.multipliers, [2, 0], 1e-14)


def test_rows_with_no_common_point_give_no_step():
    assert minimum_among(Planes(np.array([[1.0], [-1]]), np.array([0.0, -1])), np.zeros(1), np.eye(1)) is None


@pytest.mark.parametrize(("centre", "sign"), [(-1.5, 1), (-2.5, -1)])
def test_a_sign_flips_where_the_pull_exceeds_twice_the_penalty(centre, sign):
    no_planes = Planes(np.empty((0, 1)), np.empty(0))
    minimum, signs = minimum_with_signs(no_planes, np.array([centre]), np.eye(1), np.ones(1), np.ones(1))
    assert (minimum.point.item(), signs.item()) == (0, sign)


def test_a_ball_gives_way_to_its_nearest_tangent():
    (normals, offsets), _ = flattened(ball_row(np.array([1.0, 0]), 2)[None], np.array([4.0, 4]))
    assert_close([*normals[0], *offsets], [0.6, 0.8, 2.6], 1e-14)
