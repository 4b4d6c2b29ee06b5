"""The clocks, by name."""

from agent.brief import Brief
from agent.cohort.sender import is_selective
from agent.process.clocks.base import Clock
from agent.process.clocks.lockstep import Lockstep
from agent.process.clocks.realtime import Realtime
from agent.process.clocks.selective_lockstep import SelectiveLockstep

CLOCKS: dict[str, type[Clock]] = {"lockstep": Lockstep, "realtime": Realtime}


def clock_for(name: str, brief: Brief) -> type[Clock]:
    return SelectiveLockstep if name == "lockstep" and is_selective(brief) else CLOCKS[name]
