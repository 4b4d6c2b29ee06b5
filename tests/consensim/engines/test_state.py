"""The whole state of a network is one value, which can be copied, changed and stepped on from."""

from dataclasses import replace

import numpy as np
import pytest
from support.expected import RING, assert_close
from support.varied_scenarios import COSTS, FAULTS, STEP, at_random, small

import consensim
from consensim.engines.network import Network

HOMES = {1: [0, 0], 2: [2, 0], 3: [4, 0]}
SCENARIOS = {
    **{f"random {seed}": lambda seed=seed: at_random(seed) for seed in range(10)},
    **{name: lambda name=name: small(FAULTS[name]) for name in ("bursts", "trigger", "jitter")},
    "self-delay": lambda: small(FAULTS["self-delay"], algorithm="dgd"),
    "by link": lambda: small(FAULTS["bursts"] | COSTS["quadratic"], algorithm="admm"),
    "robots": lambda: consensim.Scenario(
        {"range": 2.5}, "norm(s - i)^2", x0=HOMES, plant="unicycle", algorithm="newton", delay=0.03, duration=1.2
    ),
}


def after(network, steps):
    """The samples of that many steps, and then what the links have counted."""
    samples = []
    for _ in range(steps):
        network.advance()
        samples.append(network.cohort.sample(network.cohort.now))
    return np.array(samples), network.channel.tally(network.cohort.now.step)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("steps_before", [0, 37])
def test_a_copy_goes_on_as_the_original_did_here_and_in_another_network(name, steps_before):
    setup = SCENARIOS[name]()._setup
    network = Network([setup])
    after(network, steps_before)
    state = network.state()
    first_time = after(network, 60)
    for other in (network, Network([setup])):
        other.resume(state)
        np.testing.assert_equal(after(other, 60), first_time)


@pytest.mark.parametrize("traces", [False, True])
def test_a_changed_state_is_what_the_next_step_starts_from(traces):
    scenario = consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm={"name": "kia", "beta": 1})
    network = Network([scenario._setup], traces=traces)
    after(network, 60)
    state = network.state()
    plain = after(network, 1)[0]
    kick = np.array([[[1.0], [0], [0]]])
    kicked = state.agents._replace(state=state.agents.state | {"x": state.agents.state["x"] + kick})
    network.resume(replace(state, agents=kicked))
    # Agent 1 feels its cost's curvature of 2 and its one in-link. Agent 2 hears it.
    assert_close((after(network, 1)[0] - plain)[0, 0, :, 0], [1 - 3 * STEP, STEP, 0], 1e-12)
