"""What several of the built-in algorithms have in common: how faults bias them, or that none does."""

from collections.abc import Mapping
from typing import ClassVar

from agent.algorithms.base import Algorithm, FaultsMet


class SumPreserving(Algorithm):
    """Exact for as long as a sum over all the agents is kept, which late or lost frames break."""

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if not faults:
            return None
        return f"Under {faults}, {cls.name} loses the sum that it relies on to stay exact."


class WeightEstimating(Algorithm):
    """Divides its gradient by w_i[i], where ẇ_i = −Σ a_ij (w_i − w_j)."""

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if not faults:
            return None
        return f"Under {faults} each agent misjudges its own weight ξ, so the costs are weighted unevenly."


class FaultTolerant(Algorithm):
    """Sends running sums, so that a late or lost frame loses nothing."""

    exact_under_faults = True
    running_sums = True
    sees_absence = False
    counts_of_sums: ClassVar[Mapping[str, str]] = {}
    """For each running sum that begins with an epoch, the part that counts the neighbours'. A node keeps them small."""
    grows_with_sums: ClassVar[tuple[str, ...]] = ()
    """The further parts that say how much those sums hold."""

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return None
