"""What a user expects of a result, and the exceptions that say when it is otherwise."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from agent.errors import InputError, counted, suggest
from consensim.results.status import FAILURES, RUN_STATUSES, Status

if TYPE_CHECKING:
    from consensim.reports.reportable import Reportable

MATCHES = "matches"
Finished = TypeVar("Finished", bound="Reportable")
Expected: TypeAlias = str | Iterable[str] | None


@dataclass(frozen=True)
class Expectation:
    statuses: frozenset[Status]  # if there is none, any will do
    matches: bool

    @classmethod
    def read(
        cls, given: str | Iterable[str] | None, option: str = "--expect", *, compares: bool = False
    ) -> Self | None:
        """From STATUS[,STATUS]. `compares` says whether the run will be compared with the batch engine."""
        if given is None:
            return None
        names = [str(name).strip().lower() for name in (given.split(",") if isinstance(given, str) else given)]
        for name in names or [""]:
            if name not in (*RUN_STATUSES, MATCHES):
                raise InputError(f"{option}: unknown status '{name}'. {suggest(name, (*RUN_STATUSES, MATCHES))}")
        if MATCHES in names and not compares:
            raise InputError(
                f"{option} matches: only a run with an --external agent, under the lockstep clock, is compared with "
                "the batch engine. Make it such a run, or leave matches out."
            )
        return cls(frozenset(Status(name) for name in names if name != MATCHES), MATCHES in names)

    def complaint(self, summary: Mapping[str, Any]) -> str | None:
        """Says how a run, a sweep or a stress test fell short of it, or gives None."""
        if "survived" in summary:  # a stress test has weighed the statuses already
            return None if summary["survived"] else "Expected every run that counts to survive, but some did not."
        sentences = []
        verdicts = Counter(run["status"] for run in summary.get("runs", [summary]))
        others = [
            f"{counted(count, 'run')} ended {each}" for each, count in verdicts.items() if each not in self.statuses
        ]
        if self.statuses and others:
            sentences.append(f"Expected {' or '.join(sorted(self.statuses))}, but {', '.join(others)}.")
        if self.matches and not summary.get("comparison", {}).get("matches"):
            sentences.append("Expected the external program to match the batch engine to the end, but it did not.")
        return " ".join(sentences) or None

    def evidence(self, summary: Mapping[str, Any]) -> str:
        """Gives the verdict behind a complaint, for those who have not seen it printed."""
        lines = [summary["message"]]
        if diagnosis := summary.get("diagnosis"):
            lines.append(diagnosis["message"])
        for example in summary.get("counterexamples", ())[:1]:
            lines.append(f"That run's verdict is: {example['message']}")
            in_python = f"consensim.run(scenario, {example['overrides']})"
            lines.append(f"Repeat it with: {example['command'] or in_python}")
        for run in [run for run in summary.get("runs", ()) if run["status"] not in self.statuses][:1]:
            lines.append(
                f"With {run['settings']} and the seed {run['seed']}, it ended {run['status']}: {run['message']}"
            )
        return "\n".join(lines)


def to_be_diagnosed(expected: Expectation | None) -> frozenset[Status]:
    """Gives the statuses that call for a diagnosis. One that is expected does not."""
    return FAILURES - expected.statuses if expected else FAILURES


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run, a sweep or a stress test.

    Attributes:
        result: What was done until then. It is on disk too, if a folder was given.
    """

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


class NotAsExpected(AssertionError):
    """The verdict is not among those that `expect` names. It is an assertion, so a test reports it as one.

    Attributes:
        result: The whole result. It is on disk too, if a folder was given.
    """

    def __init__(self, complaint: str, result: Any) -> None:
        super().__init__(complaint)
        self.result = result


def finish(
    result: Finished, signalled: bool, expected: Expectation | None, *, report: bool, animate: bool = False
) -> Finished:
    """Ends a function of the Python interface: it draws the report, and raises what the caller must hear of."""
    __tracebackhide__ = True  # pytest then points at the user's own line
    if report and result.folder:
        result.write_report(animate=animate)
    if signalled:  # a loop over runs must end on Ctrl-C
        raise Interrupted(result)
    if expected and (complaint := expected.complaint(result.summary)):
        raise NotAsExpected(f"{complaint}\n{expected.evidence(result.summary)}", result)
    return result
