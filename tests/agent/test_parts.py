"""The parts of `robust`, each alone."""

import numpy as np
import pytest
from support.builders import brief_of
from support.expected import RING, assert_close

import consensim
from agent.algorithms.inbox import Inbox, Received
from agent.algorithms.parts.epochs import review_links, start_over
from agent.algorithms.parts.running_sums import collect, in_epoch
from agent.algorithms.parts.steepness import damped_steps, probe_steepness, track_curvature, track_scale
from agent.incidence import Incidence
from agent.links.hold import ZeroOrderHold
from agent.step import Cohort


def one(*values):
    return np.array([[values]], dtype=float)


def inbox_of(frames, heard_at=(10, 10), step=10):
    """One agent at h = 1, with links of weight 1 and 3. A frame is (epoch, sum)."""
    weights, heard = np.array([[[1.0], [3.0]]]), np.array([heard_at] * 2)
    columns = {"epoch": slice(0, 1), "sum": slice(1, 2)}
    hold = ZeroOrderHold(step, heard[:1], heard)
    received = Received(np.array([frames], dtype=float), hold, weights, own=one(0, 0), sent=one(0, 0))
    return Inbox(Incidence([2], weights), columns, 1.0, step, received)


def test_running_sums_lose_nothing_when_frames_are_skipped():
    sent, counted, total = np.cumsum(np.arange(20.0)), one(0), 0
    for first, second in ((2, 0), (2, 7), (15, 7), (19, 19)):
        arrived, counted = collect(inbox_of([[0, sent[first]], [0, sent[second]]]), "sum", counted)
        total += arrived.item()
    assert total == (1 + 3) * 190


def test_a_sum_of_another_epoch_is_not_counted():
    assert collect(in_epoch(inbox_of([[4, 5], [0, 7]]), one(4)), "sum", one(0))[0].item() == 5


def reviewed(heard_at, was_trusted, link_patience, patience, heard_before=None):
    """At step 10, with the first link just heard."""
    by_link = {"is_trusted": np.array([[[True], [was_trusted]]]), "link_patience": np.full((1, 2, 1), link_patience)}
    inbox = inbox_of([[2, 0], [0, 0]], (10, heard_at))
    inbox._hold.heard_at[0, 1] = heard_at if heard_before is None else heard_before
    return review_links(inbox, {"epoch": one(0), **by_link}, patience)


@pytest.mark.parametrize(
    ("heard_at", "patience", "degree", "epoch"), [(4, np.inf, 4, 2), (4, 5, 1, 10), (1, 5, 1, 2), (5, 5, 4, 2)]
)
def test_dropping_a_silent_link_raises_the_epoch_once(heard_at, patience, degree, epoch):
    review = reviewed(heard_at, heard_at != 1, patience, patience)
    assert (review.degree.item(), review.epoch.item()) == (degree, epoch)


@pytest.mark.parametrize(
    ("so_far", "heard_before", "after"),
    [(1, 3, 2), (40, -40, 64), (64, -54, 64), (1, -1000, 1)],
    ids=["doubled", "up to the cap", "at the cap", "no patience would have done"],
)
def test_a_link_that_was_given_up_too_early_doubles_its_own_patience(so_far, heard_before, after):
    review = reviewed(10, False, so_far, patience=1, heard_before=heard_before)
    assert review.link_patience.ravel().tolist() == [so_far, after]
    assert (review.degree.item(), review.epoch.item()) == (4, 10)


def test_only_agents_in_a_new_epoch_start_over():
    state = {"epoch": np.array([[[0], [3]]]), "w": np.array([[[5], [5]]]), "x": one(1)}
    assert start_over(state, np.array([[[3], [3]]]), {"w": one(0)})["w"].ravel().tolist() == [0, 5]


def test_the_steepness_of_a_quadratic_is_its_curvature():
    brief = brief_of(consensim.Scenario(RING, "3.5 * s1^2", x0=[1]))
    me = Cohort([brief]).algorithm.me
    state = {**probe_steepness(me), "x": one(2)}
    assert_close([state["scale"], track_curvature(state, one(14), one(7))["curvature"]], 7, 1e-12)
    assert_close(track_scale(me, state, one(14), one(9))["scale"], 9, 0)
    assert_close(track_scale(me, state, one(8.4 + 0.8 * 20), one(0))["scale"], 20, 1e-12)  # the anchor is at 1.2


@pytest.mark.parametrize(
    ("cost", "age", "steps"), [(0, 0, (0.1, 0.1)), (0, 1, (0.025, 0.025)), (98, 0, (0.1, 0.01)), (98, 1, (0.01, 0.01))]
)
def test_damping(cost, age, steps):
    assert_close(np.ravel(damped_steps(0.1, one(1), one(1), one(0), one(cost), one(age))), steps, 1e-15)
