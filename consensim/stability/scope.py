"""What can be analysed: the scenario as far as its run goes, within limits of size."""

from agent.errors import located
from consensim.engines import preflight
from scenarios import limits
from scenarios.links.trial import trial_cohort
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

MOST_AGENTS = 2000  # the Laplacian's eigenvalues take a dense matrix
MOST_VARIABLES = 200_000


def as_analysed(written: WrittenScenario) -> RunSetup:
    """Leaves out the events that come after the run's end, since an analysis steps beyond that."""
    setup = resolve(written)
    is_met = [event.at <= setup.checked.run.duration for event in setup.checked.events]
    if not all(is_met):
        met = [event for event, happens in zip(written.document["events"], is_met, strict=True) if happens]
        setup = resolve(written.with_settings({"events": met}))
    _check_size(setup)
    preflight.check_starts(setup)
    return setup


def _check_size(setup: RunSetup) -> None:
    agents = len(setup.agents)
    state = trial_cohort(setup.brief).now.state
    each = sum(part.size * (agents if name in setup.algorithm.keyed else 1) for name, part in state.items())
    with located(setup.written.label):
        fix = "More would not fit into memory. Use fewer agents or coordinates."
        limits.at_most(agents, MOST_AGENTS, "agents in an analysis", fix)
        limits.at_most(agents * each, MOST_VARIABLES, "numbers in the state of an analysis", fix)
    preflight.check_size(setup, "batch")
