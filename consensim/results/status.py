"""How a run can end."""

from enum import StrEnum


class Status(StrEnum):
    """The verdict on a run, in one word. Each is a string too, so `result.status == "converged"` holds.

    A run has the first of these that is true of it. A sweep as a whole is `FINISHED` or `INTERRUPTED`.
    """

    FAILED = "failed"
    """A process, the broker or a plugin gave out."""
    INTERRUPTED = "interrupted"
    """Ctrl-C or another signal ended it."""
    DIVERGED = "diverged"
    """A state or a swing grew without bound, or an agent left the domain of its cost."""
    VIOLATED = "violated"
    """Some requirement was not met."""
    CONVERGED = "converged"
    """Every agent is within the tolerance of the optimum."""
    TRACKING = "tracking"
    """The agents follow a moving optimum better than standing still would."""
    LOCAL = "local"
    """The agents agree on another stationary point of a nonconvex sum."""
    BIASED = "biased"
    """The agents agree, and are at rest, at a point that is not the optimum."""
    UNSETTLED = "unsettled"
    """The run reached its end, and none of the above is true."""
    FINISHED = "finished"
    """Every run of a sweep has its verdict."""

    def __repr__(self) -> str:
        """As the plain string, so that printed lists of statuses stay easy to read."""
        return repr(self.value)


RUN_STATUSES = tuple(status for status in Status if status != Status.FINISHED)
SUCCESSES = frozenset({Status.CONVERGED, Status.TRACKING})
# Those that can be diagnosed.
FAILURES = frozenset({Status.DIVERGED, Status.VIOLATED, Status.LOCAL, Status.BIASED, Status.UNSETTLED})
