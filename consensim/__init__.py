"""consensim shows whether distributed optimisation survives a real network.

Everything public is named here. Names load on first use, so that `consensim --help` and a plugin
in an agent process pay only for what they need.
"""

import importlib
from typing import TYPE_CHECKING, Any

from consensim._startup import refuse_shadowing

refuse_shadowing()

if TYPE_CHECKING:
    from agent.algorithms import register_algorithm as register_algorithm
    from agent.algorithms.base import Algorithm as Algorithm
    from agent.algorithms.inbox import Inbox as Inbox
    from agent.costs import register_cost as register_cost
    from agent.costs.base import Cost as Cost
    from agent.errors import BrokerError as BrokerError
    from agent.errors import ConsensimError as ConsensimError
    from agent.errors import InputError as InputError
    from agent.errors import UserCodeError as UserCodeError
    from agent.links.effects import register_effect as register_effect
    from agent.links.effects.base import Effect as Effect
    from agent.links.effects.base import Setting as Setting
    from agent.plants import register_plant as register_plant
    from agent.plants.base import Plant as Plant
    from agent.ranges import Range as Range
    from agent.usercode import load_plugin as load_plugin
    from consensim.analysis.metrics import View as View
    from consensim.checking.check import Check as Check
    from consensim.checking.check import check as check
    from consensim.deploying.api import compose as compose
    from consensim.deploying.api import configure_broker as configure_broker
    from consensim.deploying.api import deploy as deploy
    from consensim.deploying.deployment import Deployment as Deployment
    from consensim.deploying.joining import join as join
    from consensim.deploying.node import Node as Node
    from consensim.expectation import Interrupted as Interrupted
    from consensim.expectation import NotAsExpected as NotAsExpected
    from consensim.live.launch import LivePage as LivePage
    from consensim.live.steering import bring_back as bring_back
    from consensim.live.steering import change_link as change_link
    from consensim.live.steering import crash as crash
    from consensim.live.steering import start_again as start_again
    from consensim.loading import load_results as load_results
    from consensim.loading import report as report
    from consensim.results.status import Status as Status
    from consensim.runs.api import run as run
    from consensim.runs.api import run_async as run_async
    from consensim.runs.result import Result as Result
    from consensim.scenario import Scenario as Scenario
    from consensim.stability.api import analyse as analyse
    from consensim.stability.result import Analysis as Analysis
    from consensim.stressing.api import stress as stress
    from consensim.stressing.result import StressResult as StressResult
    from consensim.studies.api import study as study
    from consensim.studies.result import StudyResult as StudyResult
    from consensim.sweeps.api import margin as margin
    from consensim.sweeps.api import sweep as sweep
    from consensim.sweeps.margins import Margin as Margin
    from consensim.sweeps.result import SweepResult as SweepResult
    from scenarios.metrics import register_metric as register_metric

    __version__: str

_HOMES = {
    "agent.algorithms": ["Algorithm", "register_algorithm"],
    "agent.algorithms.inbox": ["Inbox"],
    "agent.costs": ["Cost", "register_cost"],
    "agent.errors": ["BrokerError", "ConsensimError", "InputError", "UserCodeError"],
    "agent.links.effects": ["Effect", "Setting", "register_effect"],
    "agent.plants": ["Plant", "register_plant"],
    "agent.ranges": ["Range"],
    "agent.usercode": ["load_plugin"],
    "consensim.analysis.metrics": ["View"],
    "consensim.checking.check": ["Check", "check"],
    "consensim.deploying.api": ["compose", "configure_broker", "deploy"],
    "consensim.deploying.deployment": ["Deployment"],
    "consensim.deploying.joining": ["join"],
    "consensim.deploying.node": ["Node"],
    "consensim.expectation": ["Interrupted", "NotAsExpected"],
    "consensim.live.launch": ["LivePage"],
    "consensim.live.steering": ["bring_back", "change_link", "crash", "start_again"],
    "consensim.loading": ["load_results", "report"],
    "consensim.results.status": ["Status"],
    "consensim.runs.api": ["run", "run_async"],
    "consensim.runs.result": ["Result"],
    "consensim.scenario": ["Scenario"],
    "consensim.stability.api": ["analyse"],
    "consensim.stability.result": ["Analysis"],
    "consensim.stressing.api": ["stress"],
    "consensim.stressing.result": ["StressResult"],
    "consensim.studies.api": ["study"],
    "consensim.studies.result": ["StudyResult"],
    "consensim.sweeps.api": ["margin", "sweep"],
    "consensim.sweeps.margins": ["Margin"],
    "consensim.sweeps.result": ["SweepResult"],
    "scenarios.metrics": ["register_metric"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("consensim")
        if name == "analyze":
            return __getattr__("analyse")
        if name == "testing":
            return importlib.import_module("consensim.testing")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'consensim' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
