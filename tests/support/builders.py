"""Specs for the tests of single parts, with defaults for all that a test does not care about."""

from agent.costs.spec import NO_COST, CostSpec
from agent.spec import AgentSpec, Brief, RunSpec


def listener(*links, seed=0, steps=200_000, step_size=0.01, crashes=()):
    """The brief of one agent with these in-links."""
    spec = RunSpec(seed=seed, step_size=step_size, steps=steps, sample_every=1, algorithm="consensus")
    agent = AgentSpec(id="b", parameters={}, cost=CostSpec(NO_COST), x0=(0,), v0=(0,), links=links, crashes=crashes)
    return Brief(spec, (agent,))


def brief_of(scenario, position=0):
    """What one agent of a scenario is told."""
    return Brief(scenario._setup.spec, (scenario._setup.agents[position],))
