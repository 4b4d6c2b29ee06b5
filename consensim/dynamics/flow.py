"""An algorithm's differential equation, apart from Euler's step. Its slope is (step(z) − z) / h."""

import time
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import UserCodeError
from agent.frames_in_place import as_array
from agent.randomness import normals
from agent.stages.base import Moment
from agent.usercode import blaming_user_code
from consensim.dynamics.steadiness import with_delay
from consensim.dynamics.variables import Variables
from consensim.engines.network import Network
from consensim.engines.outcome import Outcome
from scenarios.setup import RunSetup

SAME = 1e-8  # relative: two slopes or steps that differ by less are the same
STIRRING = 0.01  # of each variable. The step is tried away from the start, where many terms are still zero.
STEPS_TRIED = 2
PRECISION = 1e-9  # that the solver is asked for
MOST_FOR_A_DENSE_JACOBIAN = 200  # variables
MOST_SLOPES = 50_000


class Stepping(Enum):
    """What the Euler step h is to an algorithm."""

    FLOW = auto()  # it moves by h times a slope
    ITERATION = auto()  # nothing: each step is one iteration
    OTHER = auto()  # its step depends on h in another way, as where it is damped or projected


class TooHard(Exception):
    """The solver cannot follow the flow within its budget, as where it slides along a kink."""


def stepping_of(setup: RunSetup) -> Stepping:
    """Finds that by trying the same steps with h and with h / 2."""
    prompt = with_delay(setup, 0.0)
    halved = replace(prompt, spec=replace(prompt.spec, step_size=prompt.spec.step_size / 2))
    try:
        with np.errstate(all="ignore"), blaming_user_code():
            moves, other_moves = _moves_under(prompt, halved)
    except UserCodeError:
        return Stepping.OTHER
    slack = SAME * np.nan_to_num(np.abs(moves), posinf=0).max()
    if np.allclose(moves, other_moves, rtol=0, atol=slack, equal_nan=True):
        return Stepping.ITERATION
    projects = setup.constraints_of(range(len(setup.agents))) or any(setup.spec.l1)  # if not yet at the start
    is_in_proportion = np.allclose(moves, 2 * other_moves, rtol=0, atol=slack)
    return Stepping.FLOW if is_in_proportion and not projects else Stepping.OTHER


def _moves_under(setup: RunSetup, other: RunSetup) -> tuple[Array, Array]:
    networks = Network([setup]), Network([other])
    variables = Variables(networks[0].cohort)
    start = variables.of(networks[0].cohort.now)
    stir = STIRRING * np.abs(normals(2 * len(start), "stirring")).reshape(2, -1)
    vector = start * (1 + stir[0]) + stir[1] * variables.is_visible
    moves: tuple[list[Array], list[Array]] = [], []
    for _ in range(STEPS_TRIED):  # an algorithm that reads the time shows that only at its second step
        for network, own in zip(networks, moves, strict=True):
            network.cohort.resume(variables.put(network.cohort.now, vector))
            network.advance()
            own.append(variables.of(network.cohort.now) - vector)
    return np.array(moves[0]), np.array(moves[1])


class Flow:
    """The flow of a scenario on clean links.

    Attributes:
        slopes_taken: How often it has called the algorithm's step.
    """

    def __init__(self, setup: RunSetup, most_slopes: int = MOST_SLOPES) -> None:
        self._setup = setup
        self._most_slopes = most_slopes
        self._network = Network([setup])
        self._cohort = self._network.cohort
        self._start = self._cohort.now
        self.variables = Variables(self._cohort)
        self.slopes_taken = 0

    def follow(self, times: Sequence[float], blow_up_limit: float) -> list[Moment]:
        """Gives the agents at those times, or at those before it blows up. Raises TooHard."""
        from scipy.integrate import solve_ivp  # slow to import

        def has_blown_up(_: float, vector: Array) -> float:
            return float(blow_up_limit - np.abs(vector[self.variables.is_estimate]).max())

        has_blown_up.terminal = True  # type: ignore[attr-defined]
        start = self.variables.of(self._start)
        scale = np.abs(start[self.variables.is_estimate]).max()
        how: dict[str, Any] = {"method": "LSODA"}
        if len(start) > MOST_FOR_A_DENSE_JACOBIAN:
            how = {"method": "BDF", "jac": self._jacobian}
        how |= {"rtol": PRECISION, "atol": PRECISION * min(1.0, scale or 1.0) / 10}
        solved = solve_ivp(self._slope, (0, times[-1]), start, t_eval=times, events=has_blown_up, **how)
        if solved.status < 0:
            raise TooHard
        return [self.variables.put(self._start, vector) for vector in solved.y.T]

    def outcome(self, blow_up_limit: float) -> Outcome:
        """Follows it for the scenario's duration, and samples it as an engine would. Raises TooHard."""
        began = time.perf_counter()
        steps = self._setup.spec.sampled_steps()
        samples: list[Array] = []
        for moment in self.follow(self._setup.times_of(steps), blow_up_limit):
            self._cohort.resume(moment)
            samples.append(self._cohort.sample(self._cohort.now._replace(step=steps[len(samples)]))[0])
        has_finished = len(samples) == len(steps)
        farthest = int(np.abs(samples[-1][:, : self._setup.dimension]).max(axis=1).argmax())
        return Outcome(
            "finished" if has_finished else "diverged",
            steps[: len(samples)],
            np.array(samples),
            self._cohort.fields,
            self._network.channel.tally(0),
            time.perf_counter() - began,
            frame_width=0,
            cause="" if has_finished else self._setup.graph.ids[farthest],
        )

    def _slope(self, _: float, vector: Array) -> Array:
        self.slopes_taken += 1
        if self.slopes_taken > self._most_slopes:
            raise TooHard
        self._cohort.resume(self.variables.put(self._start, vector))
        frames, hold = self._network.exchange()
        self._cohort.advance(as_array(frames), hold)
        slope = (self.variables.of(self._cohort.now) - vector) / self._setup.spec.step_size
        if not np.isfinite(slope).all():
            raise TooHard
        return slope

    def _jacobian(self, _: float, vector: Array) -> Any:
        from scipy import sparse

        from consensim.dynamics.linear_step import linearise

        self._cohort.resume(self.variables.put(self._start, vector))
        sizes = self.variables.greatest_alike(vector)
        sizes = np.where(sizes > 0, sizes, 1.0)
        scaled = linearise(self._setup, self._network, sizes).undelayed()
        step = sparse.diags_array(sizes) @ scaled @ sparse.diags_array(1 / sizes)
        return sparse.csc_matrix((step - sparse.eye_array(len(sizes))) / self._setup.spec.step_size)
