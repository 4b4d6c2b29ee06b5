"""From [algorithm], [trigger] and the agents' own parameters to how each agent computes and sends."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS, BUILT_IN, FOR_ANY_ALGORITHM
from agent.algorithms.base import Algorithm, sends_by_link
from agent.algorithms.baselines.consensus import Consensus
from agent.algorithms.local import needs_a_cost
from agent.algorithms.parts.epochs import PATIENCE, default_patience
from agent.errors import InputError, located, suggest
from agent.links.settings import InLink
from agent.links.timing import to_steps
from agent.ranges import ANY, NOT_NEGATIVE, Range
from agent.spec import Brief, Trigger
from agent.stages.trigger import has_its_own_rule
from scenarios import limits
from scenarios.graphs.digraph import Digraph
from scenarios.schema import CheckedScenario, TriggerKeys
from scenarios.tables.quantities import is_infinity
from scenarios.values import lower_case, read_number, read_numbers

MIXINGS = ("metropolis", "weights")
MINIBATCH = Range(1, limits.MINIBATCH, whole=True)
NEVER = "never"  # a patience without end
UNFITTED = sys.float_info.max  # stands for the default patience, until the links are known
WEIGHT_SUM_SLACK = 1e-12


def has_patience(algorithm: type[Algorithm]) -> bool:
    """Whether it is a built-in that drops silent links. A plugin's parameter of that name is its own affair."""
    return algorithm in BUILT_IN and PATIENCE in algorithm.defaults


class Method:
    """The algorithm, with all its settings checked.

    Attributes:
        parameters: Those of [algorithm], with the defaults of the rest.
        own_parameters: The same for each agent that sets some itself, by id.
        notes: On settings that change nothing.
    """

    def __init__(self, checked: CheckedScenario) -> None:
        choice = checked.algorithm
        self.name = choice.name if checked.has_cost or "name" in choice.model_fields_set else Consensus.name
        if self.name not in ALGORITHMS:
            raise InputError(
                f"algorithm.name: unknown algorithm '{self.name}'. {suggest(self.name, ALGORITHMS)} "
                "Your own needs its --plugin."
            )
        self.algorithm = ALGORITHMS[self.name]
        self.notes: list[str] = []
        if not checked.has_cost and self.algorithm in BUILT_IN and self.algorithm.seeks == "optimum":
            raise InputError(f"algorithm.name: {needs_a_cost(self.name)}")
        if checked.has_cost and self.algorithm.seeks == "agreement":
            self.notes.append(f"{self.name} ignores the costs, though the run is judged by them.")

        given = {key: value for key, value in choice if key != "name"}
        for_any = {key: given.pop(key, None) for key in FOR_ANY_ALGORITHM}
        self.mixes_by_weight = _read_mixing(for_any["mixing"]) == "weights"
        minibatch = read_number("algorithm.minibatch", MINIBATCH, for_any["minibatch"])
        self.minibatch = None if minibatch is None else int(minibatch)
        self.gradient_noise = read_number("algorithm.gradient_noise", NOT_NEGATIVE, for_any["gradient_noise"]) or 0.0
        defaults = {key: np.asarray(value).tolist() for key, value in self.algorithm.defaults.items()}
        if has_patience(self.algorithm):
            defaults[PATIENCE] = UNFITTED
        self.parameters = self._read("algorithm", given, {"gain": 1.0, **defaults})
        self.own_parameters = {
            name: self._read_own(name, own.parameters) for name, own in checked.agents.items() if own.parameters
        }
        with located("trigger"):
            self.trigger = self._read_trigger(checked.trigger, checked.run.step)

    def fit_shapes(self, dimension: int) -> None:
        """Gives each parameter its shape, or raises an InputError. A single number fills a vector."""
        places = {f"agents.{name}.parameters": own for name, own in self.own_parameters.items()}
        for key, default in {"gain": 1.0, **self.algorithm.defaults}.items():
            declared = self.algorithm.shapes.get(key, np.shape(default))
            shape = tuple(dimension if size == "n" else int(size) for size in declared)
            for place, parameters in {"algorithm": self.parameters, **places}.items():
                value = parameters[key]
                if shape and not isinstance(value, list) and (len(shape) == 1 or np.array_equal(value, default)):
                    parameters[key] = np.full(shape, float(value)).tolist()
                elif (given := np.shape(value)) != shape:
                    raise InputError(
                        f"{place}.{key.lower()}: it is {_shape_in_words(given)}, and {self.name} needs "
                        f"{_shape_in_words(shape)}. Give that, or change the plugin's defaults or shapes."
                    )

    def fit_patience(self, brief: Brief) -> None:
        """Gives the default patience to each agent that has none of its own."""
        unfitted = [each for each in (self.parameters, *self.own_parameters.values()) if each.get(PATIENCE) is UNFITTED]
        if not unfitted:
            return
        patience = default_patience(brief)
        for parameters in unfitted:
            parameters[PATIENCE] = patience

    def told_of(self, link: InLink, target: str, degrees: Mapping[str, int]) -> InLink:
        """Adds to a link what this algorithm needs to know of it."""
        metropolis = None if self.algorithm in BUILT_IN else 1 / (1 + max(degrees[link.source], degrees[target]))
        return link.with_fields(is_addressed=sends_by_link(self.algorithm), metropolis=metropolis)

    @property
    def needs_more_of_links(self) -> bool:
        """A plugin may mix without sending its degree."""
        return sends_by_link(self.algorithm) or (
            self.algorithm not in BUILT_IN and "degree" not in self.algorithm.shared
        )

    def check_reverse_links(self, graph: Digraph) -> None:
        for source, target in graph.links.pairs if sends_by_link(self.algorithm) else ():
            if (target, source) not in graph.pairs:
                raise InputError(
                    f"algorithm.name: {self.name} sends each neighbour its own message, and {source} -> "
                    f"{target} has no reverse to carry it. Add that link, or set graph.undirected = true."
                )

    def check_mixing(self, graph: Digraph) -> None:
        has_weights = (graph.links.weights != 1).any()
        if "degree" not in self.algorithm.shared:
            if self.mixes_by_weight and self.algorithm in BUILT_IN:
                self.notes.append(f"algorithm.mixing was not used, because {self.name} has no Metropolis weights.")
                return
        elif has_weights and not self.mixes_by_weight:
            self.notes.append(
                f"{self.name} mixes with Metropolis weights, and ignores those of the graph. "
                'To use them, set algorithm.mixing = "weights".'
            )
        if not self.mixes_by_weight:
            return
        sums = graph.in_weights
        if sums.max() > 1 + WEIGHT_SUM_SLACK:
            raise InputError(
                f"algorithm.mixing: the weights with which agent {graph.ids[sums.argmax()]} hears add up to "
                f"{sums.max():g}, which would leave it a negative weight of its own. Make their sum at most 1."
            )
        if not graph.balanced:
            self.notes.append("The mixing weights are not doubly stochastic, so the costs will count unevenly.")

    def _read_own(self, agent: str, given: Mapping[str, Any]) -> dict[str, Any]:
        place = f"agents.{agent}.parameters"
        for key in given.keys() & set(FOR_ANY_ALGORITHM):
            raise InputError(f"{place}.{key}: all agents must share it. Set algorithm.{key}.")
        if "gain" in given:
            raise InputError(f"{place}.gain: a gain for one agent would move the optimum. Scale its cost instead.")
        parameters = self._read(place, given, self.parameters)
        for key in self.algorithm.structural:
            if parameters[key] != self.parameters[key]:
                raise InputError(f"{place}.{key}: it is structural, so all agents must share it. Set algorithm.{key}.")
        return parameters

    def _read(self, place: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
        """Another algorithm's parameter is let pass, so that one scenario can compare several."""
        parameters = dict(defaults)
        own = {key.lower(): key for key in parameters}
        known = {
            "name",
            *FOR_ANY_ALGORITHM,
            *own,
            *(key.lower() for other in ALGORITHMS.values() for key in other.defaults),
        }
        for key, value in given.items():
            if key not in known:
                raise InputError(f"{place}: unknown key '{key}'. {suggest(key, sorted(known))}")
            if value is None:
                continue
            if key not in own:
                self.notes.append(f"{place}.{key} is not a parameter of {self.name}, and was not used.")
            elif self._is_endless(own[key], value):
                parameters[own[key]] = math.inf
            else:
                parameters[own[key]] = read_numbers(f"{place}.{key}", self.algorithm.ranges.get(own[key], ANY), value)
        return parameters

    def _is_endless(self, key: str, value: Any) -> bool:
        """A patience may be infinite, and so may any parameter that is by default."""
        if key == PATIENCE and has_patience(self.algorithm):
            return is_infinity(value) or lower_case(value) == NEVER
        return is_infinity(value) and np.array_equal(self.algorithm.defaults.get(key, 0), math.inf)

    def _read_trigger(self, keys: TriggerKeys | None, step_size: float) -> Trigger | None:
        if keys is None:
            return None
        if has_its_own_rule(self.algorithm):
            if keys.threshold is not None:
                self.notes.append(f"trigger.threshold was not used, because {self.name} has its own rule.")
        elif keys.threshold is None and keys.heartbeat is None:
            raise InputError("it has no threshold. Add one, such as threshold = 0.1.")
        if keys.heartbeat is None:
            if self.algorithm.running_sums:
                raise InputError(
                    f"{self.name} needs a heartbeat, since its running sums must go out even while x stands still. "
                    "Add one, such as heartbeat = 0.2."
                )
            return Trigger(keys.threshold, keys.decay)
        patience = min(each.get(PATIENCE, math.inf) for each in (self.parameters, *self.own_parameters.values()))
        if keys.heartbeat > patience:
            raise InputError(
                f"the heartbeat of {keys.heartbeat:g} s is longer than the patience of {patience:g} s, so a link that "
                "is only quiet would be dropped. Shorten the heartbeat, or raise algorithm.patience."
            )
        return Trigger(keys.threshold, keys.decay, max(1, to_steps(keys.heartbeat, step_size)))


def _read_mixing(written: Any) -> str:
    mixing = MIXINGS[0] if written is None else str(written).strip().lower()
    if mixing not in MIXINGS:
        raise InputError(f"algorithm.mixing: '{written}' will not do. {suggest(mixing, MIXINGS)}")
    return mixing


def _shape_in_words(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a number"
    return f"a matrix of {' × '.join(map(str, shape))}"
