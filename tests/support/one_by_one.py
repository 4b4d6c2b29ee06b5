"""The agents of a scenario, each with the node and the clock of its own process, but all on one event loop.

Their messages are the real ones. They go from hand to hand, which is far quicker than starting a broker and processes.
"""

import asyncio
from collections import defaultdict

import numpy as np

from agent.mqtt.protocol import Control, Topics
from agent.process.clocks.lockstep import Lockstep
from agent.process.node import Node
from agent.spec import Brief
from agent.step import BLOW_UP_LIMIT, Cohort

RUN = "one-by-one"


def step_one_by_one(scenario):
    """Gives the samples as (samples, agents, k), and the tallies as (Tally, links)."""
    with np.errstate(all="ignore"):
        return asyncio.run(_run(scenario._setup))


async def _run(setup):
    topics = Topics(RUN)
    listeners = defaultdict(list)
    loop = asyncio.get_running_loop()

    def publisher(topic):
        def publish(payload):
            for node, link in listeners[topic]:
                loop.call_soon(node.received.receive, link, payload)

        return publish

    nodes = []
    for agent in setup.agents:
        brief = Brief(setup.spec, (agent,))
        node = Node(brief, Cohort([brief]), RUN, list(map(publisher, topics.written_by(agent))), BLOW_UP_LIMIT)
        node.control = Control("run", last_step=setup.spec.steps, horizon=setup.spec.steps)
        for link, topic in enumerate(topics.read_by(agent)):
            listeners[topic].append((node, link))
        nodes.append(node)
    clocks = [Lockstep(node, speed=1) for node in nodes]
    for node in nodes:
        node.share()
        node.flush()
    await asyncio.wait_for(asyncio.gather(*(clock.run(rejoining=False) for clock in clocks)), timeout=120)

    rows = {step: row for row, step in enumerate(setup.spec.sampled_steps())}
    samples = np.full((len(rows), len(nodes), sum(nodes[0].cohort.fields.values())), np.nan)
    for position, node in enumerate(nodes):
        for step, sample in node.samples:
            samples[rows[step], position] = sample
    samples[np.isnan(samples[..., 0])] = np.nan  # results hold nothing of an agent that is away, not even its place
    return samples, np.hstack([clock.tallies() for clock in clocks])
