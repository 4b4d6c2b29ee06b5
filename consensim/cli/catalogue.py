"""What `consensim list` shows."""

import inspect
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import TELLABLE
from agent.costs import COSTS
from consensim.reply import Reply
from consensim.reports.wording import columns, label
from consensim.results.documents import plain
from scenarios.loading import BUNDLED, bundled_names
from scenarios.metrics import METRICS


def catalogue() -> Reply:
    scenarios = {
        name: (BUNDLED / f"{name}.toml").read_text("utf-8").split("\n")[0].lstrip("# ") for name in bundled_names()
    }
    costs = {"expression": 'Text such as "norm(s - [1, 2])^2".'} | {kind: _about(cost) for kind, cost in COSTS.items()}
    algorithms: dict[str, dict[str, Any]] = {
        name: {
            "about": _about(algorithm),
            "told": list(algorithm.told),
            "parameters": {
                key: plain(np.asarray(value).tolist()) for key, value in {"gain": 1.0, **algorithm.defaults}.items()
            },
        }
        for name, algorithm in ALGORITHMS.items()
    }
    rows = []
    for name, facts in algorithms.items():
        told = " and ".join(TELLABLE[fact] for fact in facts["told"]) or "nothing"
        values = (f"{key} = {'none' if value is None else label(value)}" for key, value in facts["parameters"].items())
        rows += [(name, facts["about"]), ("", f"Is told {told} beyond its in-links. {', '.join(values)}")]
    sections = {"Scenarios": list(scenarios.items()), "Algorithms": rows, "Costs": list(costs.items())}
    metrics = {name: metric.about for name, metric in METRICS.items()}
    sections["Metrics"] = list(metrics.items())
    text = "\n\n".join(f"{title}\n{columns(lines)}" for title, lines in sections.items())
    return Reply({"scenarios": scenarios, "algorithms": algorithms, "costs": costs, "metrics": metrics}, text)


def _about(kind: type) -> str:
    return inspect.cleandoc(kind.__doc__ or "From a plugin.").split("\n")[0]
