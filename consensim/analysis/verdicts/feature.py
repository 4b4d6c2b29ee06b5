"""What an optional feature adds to a run's results. Shared code loops over those in use, and asks each the same."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from agent.arrays import Array
from agent.errors import UserCodeError
from agent.features import feature_part, feature_parts
from consensim.analysis.stretches import ObservedRuns, Stretch
from consensim.analysis.verdicts.assessment import Assessment
from consensim.reports.wording import Line, ShownTable
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.status import Status
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

if TYPE_CHECKING:
    from consensim.reports.style import Chart


class Watcher(Protocol):
    """Sees each sample while a run goes on. The run ends as soon as it has a `failure`."""

    failure: UserCodeError | None

    def see(self, step: int, rows: Array) -> None: ...


class Follower(Protocol):
    """Sees every step of the runs of a batch, or of one run."""

    def see(self, stretch: Stretch) -> None: ...

    def conclude(self, run: int) -> Any:
        """Gives what it has made of a run that ends with the last step seen."""


class Ruling(NamedTuple):
    """A status, with the sentences that open the verdict."""

    status: Status
    headline: str


class Change(NamedTuple):
    """One thing that a diagnosis changes in a scenario, to see whether that cures a failure."""

    key: str  # which is the cause, if it does
    value: Any  # None where something is left out
    words: str  # as in "without delay the run ends converged"
    settings: Mapping[str, Any]  # the overrides that make the change


class Feature:
    """A folder of consensim/features/ has one of these, as `FEATURE` in its results.py. It keeps no state.

    It defines only the methods that it needs. They stand here in the order in which a run comes to them.
    """

    summary_keys: ClassVar[type | None] = None
    """A TypedDict of its `findings`, against which a stored summary is checked before it is shown."""
    context_keys: ClassVar[type | None] = None
    """Likewise for its `context`."""
    subject: ClassVar[str | None] = None
    """What the distances are measured at, if that is not the agents' estimates."""

    @property
    def name(self) -> str:
        """That of its folder."""
        return type(self).__module__.split(".")[-2]

    def is_used(self, setup: RunSetup) -> bool:
        """Says whether a scenario uses it. By default it does if it has the feature's table."""
        return self.name in setup.spec.features

    def is_in(self, result: RunData) -> bool:
        """Says whether stored results, of any release, hold it. By default the summary has a key of its name."""
        return self.name in result.summary

    # Before the run.

    def check(self, setup: RunSetup, fields: dict[str, int], solutions: Solutions) -> None:
        """Raises an InputError for what would otherwise fail only once the run has begun."""

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        """Gives its fields of a `Check`."""
        return {}

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        """Gives what `consensim check` prints of those fields. It is asked of every feature."""
        return []

    def faults(self, setup: RunSetup) -> list[str]:
        """Names how it makes frames old, although no link's settings show that."""
        return []

    def can_bias(self, setup: RunSetup) -> bool:
        """Says whether it can hold any algorithm at rest off the optimum, or drive apart agents that start on it."""
        return False

    def describe(self, setup: RunSetup) -> Mapping[str, Any]:
        """Gives its keys of context.json that are known already, and that the live page therefore has."""
        return {}

    def watching(
        self, setup: RunSetup, fields: dict[str, int], solutions: Solutions, folder: Folder | None
    ) -> AbstractContextManager[Watcher | None]:
        """Gives what follows the run while it goes on."""
        return nullcontext()

    def follower(self, runs: ObservedRuns, folder: Folder | None) -> Follower | None:
        """Gives what sees every step, in a run that logs them. Its conclusion is in `outcome.observed`, by name."""
        return None

    # After the run.

    def objects(self, run: Assessment) -> bool:
        """Says whether the run has not arrived, even if every x has."""
        return False

    def overrule(self, run: Assessment, ruling: Ruling) -> Ruling:
        """Gives the ruling on a finished run, in place of that so far."""
        return ruling

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        """Gives its sentences of the verdict."""
        return []

    def cause(self, run: Assessment, status: Status) -> str | None:
        """Says why a finished run did not converge, if it knows. The verdict then gives no other cause."""
        return None

    def changes_to_try(self, setup: RunSetup) -> list[Change]:
        """Gives the changes by which a diagnosis can tell whether this feature is to blame."""
        return []

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        """Gives its keys of the summary, and of a sweep's row."""
        return {}

    def details(self, run: Assessment) -> Mapping[str, Any]:
        """Gives its further keys of the summary, which are too dear or too long for each row of a sweep."""
        return {}

    def of_agents(self, run: Assessment) -> Mapping[str, Mapping[str, Any]]:
        """Gives its keys of the agents' entries in the summary, by id."""
        return {}

    def context(self, run: Assessment) -> Mapping[str, Any]:
        """Gives its further keys of context.json, which its charts need."""
        return {}

    def files(self, run: Assessment) -> Mapping[str, bytes]:
        """Gives its files in the results folder, by name."""
        return {}

    # From the stored results alone.

    def caveat(self, result: RunData) -> str:
        """Gives what must follow the status in a heading, where the status alone would mislead."""
        return ""

    def lines(self, result: RunData) -> list[Line]:
        """Gives its figures under the verdict, on the terminal and in the report."""
        return []

    def tables(self, result: RunData) -> list[ShownTable]:
        """Gives its tables, likewise."""
        return []

    def charts(self, result: RunData, x_axis: str) -> list["Chart"]:
        """Gives those of its charts.py, which is loaded only now, since that loads Matplotlib."""
        module = feature_part(self.name, "charts")
        return module.charts(result, x_axis) if module else []

    def film(self, result: RunData) -> bytes | None:
        """Gives motion.gif, for --animate."""
        return None

    def stands_in_for(self, result: RunData) -> Collection[str]:
        """Names the recorded parts and the shared charts that need no drawing, since its own charts show them."""
        return ()


def all_features() -> list[Feature]:
    return [module.FEATURE for module in feature_parts("results").values()]


def features_of(setup: RunSetup) -> list[Feature]:
    """Gives those that a scenario uses."""
    return setup.for_all_seeds("features", lambda: [feature for feature in all_features() if feature.is_used(setup)])


def features_in(result: RunData) -> list[Feature]:
    """Gives those that stored results hold."""
    return [feature for feature in all_features() if feature.is_in(result)]


def subject_of(features: Sequence[Feature]) -> str:
    """Names what the distances are measured at."""
    return next(filter(None, (feature.subject for feature in features)), "agents")


def faults_of_agents(setup: RunSetup) -> list[str]:
    """Names all that makes frames old, although no link's settings show it."""
    slowness = ["slow agents"] if any(agent.pace < 1 for agent in setup.agents) else []
    return [*(name for feature in features_of(setup) for name in feature.faults(setup)), *slowness]


def check_features(setup: RunSetup, fields: dict[str, int], solutions: Solutions | None = None) -> None:
    for feature in features_of(setup):
        feature.check(setup, fields, solutions or Solutions())
