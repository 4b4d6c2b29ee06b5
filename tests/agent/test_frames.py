"""The wire format, and what an agent admits."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support.builders import brief_of

import consensim
from agent.mqtt.frames import BadFrame, decode, encode, sender_tag
from agent.mqtt.receive_buffer import ReceiveBuffer
from agent.step import Cohort

GOOD = encode(7, 3, ("a",), np.ones((2, 5)))


@given(
    st.integers(0, 10**9),
    st.lists(st.text(), unique=True, max_size=4).map(tuple),
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False, allow_infinity=False)),
)
def test_frames_survive_the_wire_exactly(first, ids, rows):
    frames = decode(encode(7, first, ids, rows), 7)
    assert (frames.first, frames.ids, frames.rows.tobytes()) == (first, ids, rows.tobytes())


@given(st.integers(0, len(GOOD) - 1), st.binary(min_size=1, max_size=9))
def test_damage_gives_finite_numbers_or_a_bad_frame(at, damage):
    with pytest.raises(BadFrame, match="truncated"):
        decode(GOOD[:at], 7)
    with contextlib.suppress(BadFrame):
        assert np.isfinite(decode(GOOD[:at] + damage + GOOD[at + len(damage) :], 7).rows).all()


def test_the_receive_buffer_counts_what_it_drops_and_stays_bounded():
    brief = brief_of(consensim.Scenario.load("nonconvex", duration=1e4), 1)
    received, tag = ReceiveBuffer(brief, "run", Cohort([brief])), sender_tag("run", "1")
    good = encode(tag, 0, ("1",), np.ones((1, 5)))
    for payload in (
        good, good, good[:-1], good + b"x", good[:2] + b"\x09" + good[3:], b"hello",
        encode(sender_tag("run", "3"), 1, ("3",), np.ones((1, 5))),
        encode(tag, 1, ("1",), np.ones((1, 9))),
        encode(tag, 1, ("1",), np.full((1, 5), np.nan)),
        encode(tag, 1, ("1",), np.ones((received.capacity, 5))),
    ):  # fmt: skip
        received.receive(0, payload)
    assert list(received.pending[0]) == [0]
    assert received.dropped == {
        "repeated": 1, "truncated": 1, "oversized": 1, "wrong_version": 1, "foreign": 4, "overflow": 1,
    }  # fmt: skip
