"""A linear body, whose output is regulated to a constant reference."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from agent.arrays import Array, apply_matrix, balancing_units
from agent.errors import InputError
from agent.plants.base import Plant

Matrix: TypeAlias = Sequence[Sequence[float]]

REGULATOR_SLACK = 1e-8  # the share by which the regulator equations may be missed
SLOWEST_POLE = -1e-9


class Linear(Plant):
    """q̇ = Aq + Bu and y = Cq, under u = Γr − K (q − Πr), where AΠ + BΓ = 0 and CΠ = I.

    K is the LQR gain for unit weights, unless it is given.
    """

    start_keys = ("q0",)

    def __init__(
        self, a: Matrix, b: Matrix, c: Matrix, k: Matrix | None = None, q0: Sequence[float] | None = None
    ) -> None:
        self.a, self.b, self.c = (np.array(each, dtype=float, ndmin=2) for each in (a, b, c))
        states, inputs = len(self.a), self.b.shape[-1]
        if np.ndim(b) == 1 and inputs == states > 1:
            raise InputError(
                f"B is a flat list, which is one row, and it needs a row for each of the {states} states. "
                f"For a single input, write it as a column: B = {np.reshape(b, (-1, 1)).tolist()}."
            )
        self.q0 = np.zeros(states) if q0 is None else np.array(q0, dtype=float, ndmin=1)
        _check_shape("A", self.a, (states, states))
        _check_shape("B", self.b, (states, inputs))
        _check_shape("C", self.c, (len(self.c), states))
        _check_shape("q0", self.q0, (states,))
        self.k = self._lqr_gain() if k is None else np.array(k, dtype=float, ndmin=2)
        _check_shape("K", self.k, (inputs, states))
        resting_state, resting_input = self._solve_regulator_equations()
        self._feedforward = resting_input + self.k @ resting_state

    def start(self, x0: Array) -> Array:
        return self.q0

    def output(self, q: Array) -> Array:
        return apply_matrix(self.c, q)

    def control(self, q: Array, reference: Array) -> Array:
        return apply_matrix(self._feedforward, reference) - apply_matrix(self.k, q)

    def derivative(self, q: Array, u: Array) -> Array:
        return apply_matrix(self.a, q) + apply_matrix(self.b, u)

    def output_rate(self, q: Array, u: Array) -> Array:
        return self.output(self.derivative(q, u))

    def check(self, dimension: int, step_size: float) -> None:
        _check_shape("C", self.c, (dimension, len(self.a)))
        poles = np.linalg.eigvals(self.a - self.b @ self.k)
        if poles.real.max() > SLOWEST_POLE:
            raise InputError(
                "K does not stabilise it: A − BK has a pole that does not decay. Correct K, or leave it out."
            )
        if step_size >= (longest := (-2 * poles.real / np.abs(poles) ** 2).min()):
            raise InputError(
                f"under Euler's method, its controller is unstable at the step {step_size:g}. Give a run.step below "
                f"{longest:.3g}, or a gentler K."
            )

    def _lqr_gain(self) -> Array:
        from scipy.linalg import solve_continuous_are  # slow to import

        try:
            gain = self.b.T @ solve_continuous_are(self.a, self.b, np.eye(len(self.a)), np.eye(self.b.shape[1]))
            if np.linalg.eigvals(self.a - self.b @ gain).real.max() < SLOWEST_POLE:
                return gain
        except (np.linalg.LinAlgError, ValueError):
            pass
        raise InputError("it cannot be stabilised: no input reaches one of its modes that do not decay. Check A and B.")

    def _solve_regulator_equations(self) -> tuple[Array, Array]:
        """Gives Π and Γ, at least norm."""
        states, outputs = len(self.a), len(self.c)
        system = np.block([[self.a, self.b], [self.c, np.zeros((outputs, self.b.shape[1]))]])
        wanted = np.eye(states + outputs)[:, states:]
        solution = _least_norm_solution(system, wanted)
        if solution is None:
            raise InputError(
                "it cannot hold every constant output, since AΠ + BΓ = 0 and CΠ = I have no solution. It needs an "
                "input for each output, and no zero at the origin. Check A, B and C."
            )
        return solution[:states], solution[states:]


def _least_norm_solution(system: Array, wanted: Array) -> Array | None:
    """None if there is none. It is sought with the rows and columns scaled, so that their units do not decide that."""
    from scipy.linalg import lstsq, null_space  # slow to import

    row_units, column_units = balancing_units(system)
    scaled = system / row_units[:, None] / column_units
    scaled_wanted = wanted / row_units[:, None]
    solution = lstsq(scaled, scaled_wanted)[0]
    if (np.abs(scaled @ solution - scaled_wanted) > REGULATOR_SLACK * np.abs(scaled_wanted).max(axis=0)).any():
        return None
    solution /= column_units[:, None]
    freedom = np.linalg.qr(null_space(scaled) / column_units[:, None])[0]
    return solution - freedom @ (freedom.T @ solution)


def _check_shape(name: str, array: Array, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        given, wanted = (" × ".join(map(str, each)) for each in (array.shape, shape))
        raise InputError(f"{name} is {given}, and must be {wanted}, to fit the other matrices and the dimension.")
