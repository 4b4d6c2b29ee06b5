"""Whether a scenario comes to a time after which every step is the same, and what it is like then."""

from dataclasses import replace

from agent.errors import join_some
from agent.links.effects.delay import Delay, SelfDelay
from agent.links.effects.outage import Absence, Outage
from agent.links.settings import InLink, effects_in, effects_on, extremes, unlike
from agent.links.timing import FOREVER, Window, to_steps
from agent.stages.trigger import sends_on_events
from scenarios.links.trial import draws_at_random
from scenarios.setup import RunSetup

STEADY_EFFECTS = (Delay, SelfDelay, Outage, Absence)  # unless their settings change, they treat all frames alike


def quiet_step(setup: RunSetup) -> int:
    """Gives the step by which every event has begun, and every one that ends has ended."""
    events = setup.checked.events
    return max((to_steps(event.until or event.at, setup.spec.step_size) + 1 for event in events), default=0)


def unsteadiness(setup: RunSetup) -> str | None:
    """Says why no two steps are the same, even after the last event. Gives None if they are."""
    spec = setup.spec
    quiet = quiet_step(setup)
    settings = [link.faults_at(quiet) for link in unlike(setup.brief.links)]
    random = [effect.name for effect in effects_in(extremes(settings)) if effect not in STEADY_EFFECTS]
    random += ["jitter"] * any(faults["jitter"] for faults in extremes(settings))
    reasons = {
        f"the links have {join_some(random)}": random,
        "the costs or the goal change with time": setup.moves,
        "a link's setting changes with time or distance": len(extremes(settings)) > len(settings),
        "an event repeats": any(event.every for event in setup.checked.events),
        "agents move along paths": spec.links_move and any(agent.path for agent in setup.agents),
        "the agents send on events": sends_on_events(spec),
        "some agents leave steps out": any(agent.pace < 1 for agent in setup.agents),
        "the gradients are sampled": spec.samples_gradients,
        "the algorithm draws random numbers": draws_at_random(setup.brief),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def follows_the_clock(setup: RunSetup) -> bool:
    """Whether it has expressions in the time. They were checked only over the run, so nothing may step beyond that."""
    settings = [link.faults_at(quiet_step(setup)) for link in unlike(setup.brief.links)]
    return setup.moves or len(extremes(settings)) > len(settings)


def is_clean(setup: RunSetup) -> bool:
    """Whether every agent hears the present state of all its in-neighbours, at every step."""
    is_eventful = bool(setup.checked.events) or setup.spec.links_move
    return not (is_eventful or set(effects_on(setup.brief.links)) - {SelfDelay} or unsteadiness(setup))


def after_the_events(setup: RunSetup) -> RunSetup:
    """Gives the scenario that is from its start what this one comes to be."""
    if not setup.checked.events or any(event.every for event in setup.checked.events):
        return setup
    quiet = quiet_step(setup)
    always = Window(0, FOREVER)

    def lasting(link: InLink) -> InLink:
        attacks = tuple(replace(attack, window=always) for attack in link.attacks if attack.window.covers(quiet))
        return link.with_fields(faults=link.faults_at(quiet), changes=(), attacks=attacks)

    agents = tuple(
        replace(agent, links=tuple(map(lasting, agent.links)), crashes=(always,) * agent.is_crashed(quiet))
        for agent in setup.agents
    )
    return replace(setup, agents=agents, checked=setup.checked.model_copy(update={"events": []}))


def with_delay(setup: RunSetup, seconds: float) -> RunSetup:
    """Gives the scenario after its events, with this constant delay on every link."""
    setup = after_the_events(setup)

    def delayed(link: InLink) -> InLink:
        return link.with_fields(faults={**link.faults, "delay": seconds, "jitter": 0.0})

    agents = tuple(replace(agent, links=tuple(map(delayed, agent.links))) for agent in setup.agents)
    return replace(setup, agents=agents)
