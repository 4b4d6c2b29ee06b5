"""The link model, measured."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.builders import listener
from support.expected import CASES, RING, assert_close, batch

import consensim
from agent.channel import Channel, Tally
from agent.link_model import LinkModel
from agent.links.ages import AgeRecord
from agent.links.settings import PERFECT, Change, InLink
from agent.links.timing import Window

FRAMES = 200_000


def faults_of(delay=0, jitter=0, loss=0, burst=1):
    return {**PERFECT, "delay": delay, "jitter": jitter, "loss": loss, "burst": burst}


def transmit(*links, seed=0, size=FRAMES):
    return LinkModel([listener(*links, seed=seed)], size).block(0)


@pytest.mark.parametrize(("loss", "burst"), [(0.3, 1), (0.05, 4), (0.3, 10), (0.6, 2)])
def test_loss_rate_and_mean_burst(loss, burst):
    lost = transmit(InLink("a", faults=faults_of(loss=loss, burst=burst))).lost[:, 0]
    runs = [len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost]
    assert lost.mean() == pytest.approx(loss, rel=0.05)
    assert np.mean(runs) == pytest.approx(burst if burst > 1 else 1 / (1 - loss), rel=0.05)


def test_jitter_spreads_delays_evenly_and_never_below_zero():
    block = transmit(InLink("a", faults=faults_of(0.2, 0.05)), InLink("c", faults=faults_of(0.01, 0.05)))
    shares = np.bincount(block.delay[1:, 0]) / FRAMES
    assert_close(shares, [0] * 15 + [0.05] + [0.1] * 9 + [0.05], 0.004)
    assert (block.delay[:, 1] == 0).mean() == pytest.approx(0.45, abs=0.01)


@pytest.mark.parametrize(("delay", "steps"), [(0.004, 0), (0.005, 1), (0.025, 3), (0.145, 15)])
def test_halves_round_up(delay, steps):
    assert transmit(InLink("a", faults=faults_of(delay)), size=4).delay[:, 0].tolist() == [0, steps, steps, steps]


def test_a_frames_lot_depends_on_seed_link_and_step_alone():
    faults = faults_of(0.1, 0.05, 0.3, 3)
    alone = transmit(InLink("a", faults=faults), size=64)
    in_company = LinkModel([listener(InLink("z", faults=faults), InLink("a", faults=faults))], 16).block(3)
    for part in ("delay", "lost"):
        assert (getattr(alone, part)[48:, 0] == getattr(in_company, part)[:, 1]).all()
    assert (in_company.delay[:, 0] != in_company.delay[:, 1]).any()
    assert (transmit(InLink("a", faults=faults), seed=1, size=64).lost != alone.lost).any()


@given(st.floats(0, 15), st.floats(0, 0.3), st.floats(0, 1), st.integers(1, 2000), st.integers(0, 9))
def test_a_link_holds_the_newest_usable_frame(delay, jitter, loss, outage, seed):
    link = InLink(
        "a", faults=faults_of(delay, jitter, loss), changes=(Change(Window(outage, outage + 90), {"down": True}),)
    )
    block = transmit(link, seed=seed, size=2048)
    channel = Channel([listener(link, seed=seed)])
    frames = np.flatnonzero(~block.lost[:, 0])
    usable = frames + block.delay[frames, 0]
    held = np.concatenate([channel.plan(step).held[:, 0] for step in (0, 1024)])
    assert held.tolist() == [frames[usable <= step].max() for step in range(2048)]
    assert block.lost[outage : outage + 90].all()


@given(st.floats(0, 0.5), st.floats(0, 0.3), st.floats(0, 1), st.integers(0, 80), st.integers(0, 9))
def test_deciding_step_by_step_agrees_with_planning_ahead(delay, jitter, loss, start, seed):
    down = Change(Window(start, start + 9, 40), {"down": True})
    narrow = Change(Window(start, start + 20, 50), {"bandwidth": 100.0, "frame_bits": 7.0})
    links = (InLink("a", faults=faults_of(delay, jitter, loss), changes=(down, narrow)), InLink("c"))
    brief = listener(*links, seed=seed, crashes=(Window(2 * start, 2 * start + 7, 60),))
    planned, stepwise = Channel([brief]), Channel([brief])
    plan = planned.plan(0)
    for step in range(150):
        stepwise.offer(step, np.ones((1, 2), dtype=int))
        hold = stepwise.hold(step)
        assert hold.held[0].tolist() == plan.held[step].tolist()
        assert hold.silence.tolist() == plan.silence[step : step + 2].tolist()
    assert stepwise.tally(150).tolist() == planned.tally(150).tolist()


def held_when(offered_at, steps, *links, **more):
    """`offered_at` gives the step at which each frame turns up."""
    channel = Channel([listener(*links, **more)], lookback=steps)
    holds = []
    for step in range(steps):
        for frame in (frame for frame, at in offered_at.items() if at == step):
            channel.offer(frame, np.ones((1, 1), dtype=int))
        holds.append(channel.hold(step))
    return holds, channel.tally(steps)


def test_a_frame_that_is_not_offered_leaves_the_one_before_in_place():
    holds, tally = held_when({0: 0, 4: 4, 8: 8}, 9, InLink("a", faults=faults_of(delay=0.02)))
    assert [hold.held.item() for hold in holds] == [0, 0, 0, 0, 0, 0, 4, 4, 4]
    assert tally[Tally.SENT].tolist() == [3]


def test_a_frame_that_comes_late_is_usable_from_then_on():
    holds, _ = held_when({0: 0, 1: 5, 2: 4}, 7, InLink("a"))
    assert [hold.held.item() for hold in holds] == [0, 0, 0, 0, 2, 2, 2]


def test_a_links_silence_counts_from_its_receivers_return():
    holds, _ = held_when({0: 0}, 8, InLink("a"), crashes=(Window(2, 5),))
    assert [hold.silence[1].item() for hold in holds[5:]] == [0, 1, 2]


@pytest.mark.parametrize("phase", [0, 0.02, 0.05, 0.07])
def test_a_link_whose_bandwidth_changes_takes_the_first_frame_that_finds_it_free(phase):
    """A frame of 320 bits takes 0.46 s or 0.5 s, so 10 s hold 20 to 22 of them."""
    window = {"events[1].at": phase, "events[1].until": phase + 0.05}
    result = batch(CASES / "verdicts/bandwidth-changes.toml", window)
    assert all(20 <= link["sent"] <= 22 for link in result.summary["links"])


@given(st.integers(0, 4), st.integers(1, 700), st.floats(0, 1), st.integers(0, 9))
def test_the_record_of_ages_sums_up_each_stretch(links, block, share_read, seed):
    random = np.random.default_rng(seed)
    ages, is_read = random.integers(0, 99, (700, links)), random.random((700, links)) < share_read
    record = AgeRecord()
    for first in range(0, 700, block):
        record.add(first, ages[first : first + block], is_read[first : first + block])
    read = [ages[first : first + 4][is_read[first : first + 4]] for first in range(0, 700, 4)]
    assert record.span == 4  # the least power of two that needs at most 256 stretches
    assert record.stretches == {
        number: (each.min(), each.max(), each.sum(), each.size) for number, each in enumerate(read) if each.size
    }


def test_results_count_each_link():
    events = [{"link": "1 -> 2", "down": True, "at": 1, "until": 2}, {"crash": 2, "at": 5, "until": 7}]
    scenario = consensim.Scenario(RING, "(s - i)^2", dimension=1, events=events, duration=10, delay=0.1)
    links = {link["source"]: link for link in consensim.run(scenario, engine="batch").summary["links"]}
    assert [(links[name]["sent"], links[name]["lost"]) for name in "123"] == [(1000, 100), (800, 0), (1000, 0)]
    assert links["3"]["mean_age"] == pytest.approx(np.minimum(np.arange(1000), 10).mean() * 0.01)


def test_a_crashed_agent_comes_back_with_no_memory():
    events = [{"crash": 2, "at": 1, "until": 2}]
    scenario = consensim.Scenario(RING, "(s - i)^2", x0=[0.25], events=events, duration=3)
    result = consensim.run(scenario, engine="batch")
    assert np.isnan(result.x[100:200, 1]).all()
    assert result.x[99, 1, 0] != 0.25
    assert [result.states[name][200, 1, 0] for name in ("x", "v", "sigma", "own_weight")] == [0.25, 0, 1, 1]
