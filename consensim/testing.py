"""Assertions for your own tests. They need no test framework, and work in any."""

from typing import Any

from consensim.arguments import PathLike, Settings
from consensim.engines.batch_check import mixing_of_rows
from consensim.engines.gradient_check import wrong_gradient
from consensim.runs.api import run
from consensim.runs.result import Result
from consensim.scenario import Scenario, setup_of
from consensim.stressing.api import stress
from consensim.stressing.result import StressResult

__tracebackhide__ = True  # pytest then points at the user's own line


def assert_converges(scenario: Scenario | PathLike, settings: Settings = None, **keywords: Any) -> Result:
    """Runs a scenario, and fails with its verdict unless it ends converged.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **keywords: Any keywords of `run`, such as engine="batch".

    Returns:
        The `Result`, for further assertions.
    """
    return run(scenario, settings, **{"expect": "converged", **keywords})


def assert_meets_requirements(scenario: Scenario | PathLike, settings: Settings = None, **keywords: Any) -> Result:
    """Runs a scenario, and fails with its verdict unless it reaches its end with every requirement met.

    The agents need not converge, unless a requirement says so.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **keywords: Any keywords of `run`, such as require="separation >= 0.5".

    Returns:
        The `Result`, for further assertions.
    """
    result = run(scenario, settings, **{"expect": "converged,tracking,local,biased,unsettled", **keywords})
    if "requirements" not in result.summary:
        raise AssertionError("The scenario has no requirement. Give it some, under the key require.")
    return result


def assert_survives(scenario: Scenario | PathLike, *arguments: Any, **keywords: Any) -> StressResult:
    """Stresses a scenario, and fails with the smallest counterexample unless every run that counts survives.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        *arguments: The `vary` and the `settings` of `stress`.
        **keywords: Any keywords of `stress`, such as runs=50.

    Returns:
        The `StressResult`, for further assertions.
    """
    return stress(scenario, *arguments, **{"expect": "converged", **keywords})


def assert_same_alone(scenario: Scenario | PathLike, settings: Settings = None, **common: Any) -> None:
    """Fails unless your algorithm and your bodies give each agent, and each run, the same numbers alone as in a batch.

    Every command makes this check too, before it runs anything.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **common: Overrides by short name, such as algorithm="mine".
    """
    if fault := mixing_of_rows(setup_of(scenario, settings, common), lets_exceptions_pass=False):
        raise AssertionError(fault)


def assert_gradient_matches(scenario: Scenario | PathLike, settings: Settings = None, **common: Any) -> None:
    """Fails if the gradient of one of your own costs disagrees with its value, at most of several random points.

    Every command makes this check too, before it runs anything.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **common: Overrides by short name.
    """
    if fault := wrong_gradient(setup_of(scenario, settings, common)):
        raise AssertionError(fault)
