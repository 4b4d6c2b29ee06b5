"""Agents that step together: one in a process, or (runs, agents) of them in the batch engine."""

from agent.cohort.cohort import BLOW_UP_LIMIT, Cohort

__all__ = ["BLOW_UP_LIMIT", "Cohort"]
