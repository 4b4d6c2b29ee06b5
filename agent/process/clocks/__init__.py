"""The clocks, by name."""

from agent.process.clocks.base import Clock
from agent.process.clocks.lockstep import Lockstep
from agent.process.clocks.realtime import Realtime

CLOCKS: dict[str, type[Clock]] = {"lockstep": Lockstep, "realtime": Realtime}
