"""The published algorithm, changed so that it stays exact on bad links."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from agent.algorithms.base import Derived
from agent.algorithms.families import FaultTolerant
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.epochs import (
    EPOCH_PARTS,
    EPOCH_PARTS_BY_LINK,
    PATIENCE,
    USUAL_PATIENCE,
    Review,
    review_links,
    start_epochs,
    start_over,
)
from agent.algorithms.parts.primal_dual import PRIMAL_DUAL_PARTS, start_primal_dual, step_primal_dual
from agent.algorithms.parts.running_sums import collect, in_epoch
from agent.algorithms.parts.steepness import (
    COST_SCALE,
    STEEPNESS_PARTS,
    damped_steps,
    probe_steepness,
    track_curvature,
    track_scale,
)
from agent.arrays import Array, State, squared_norm
from agent.costs.bank import moves
from agent.errors import InputError
from agent.ranges import POSITIVE, POSITIVE_TIME
from agent.spec import Brief

FAINT_MASS = 1e-7  # below this, rounding in the running sums would show in w
UNHEARD = 0.02  # of an equal share. An agent whose own weight has sunk below this has not been heard by the others.
LEAST_OWN_WEIGHT = 1e-100  # the gradient is divided by it
COSTS_CHANGE = "costs_change"  # the derived setting: some agent has readings, or a cost that depends on the time
STRAIN_MEMORY = 30.0  # over the agent's in-weight, the seconds in which its strain fades by a factor of e
HEADROOM = 1.5  # times what its strain calls for, σ is raised to


class Robust(FaultTolerant):
    """This project's variant of `adaptive`, which stays exact on bad links. Backed by runs, not a proof.

    The same equations, with five local changes:

    1. frames carry running sums of w, so a late or lost frame loses no mass;
    2. the agents agree on the scale of their costs, and divide it out;
    3. the step of x, v and σ is damped where the system is stiff,
    4. and where the held frames are stale;
    5. w starts over, under a new epoch, when the network changes.

    Where costs change, σ follows the greatest disagreement of any stretch of time, and not the sum of it all.

    The running sums are those of Hadjicostis, Vaidya and Domínguez-García, doi:10.1109/TAC.2015.2471695.
    """

    name = "robust"
    state_parts = {
        **PRIMAL_DUAL_PARTS,
        "w": "the mass that it holds of each id's unit",
        "sent_w": "the running sum of that mass as it was sent",
        "counted_w": "the weighted sum of its in-neighbours' running sums, as far as it has taken them in",
        "own_weight": "its own unit's share of w, which tends to ξ_i",
        "strain": "its recent disagreement, summed as for σ, where costs change, and otherwise empty",
        **EPOCH_PARTS,
        **STEEPNESS_PARTS,
    }
    shared = ("x", "v", "scale", "epoch", "sent_w")
    exact = ("scale", "epoch")  # both spread as maxima, which noise would only ever raise
    keyed = ("w", "sent_w", "counted_w")
    by_link = EPOCH_PARTS_BY_LINK
    counts_of_sums = {"sent_w": "counted_w"}
    defaults = {"sigma0": 1.0, PATIENCE: USUAL_PATIENCE}
    ranges = {"sigma0": POSITIVE, PATIENCE: POSITIVE_TIME}
    proximal = True
    under_sampling = (
        "robust takes the noise in sampled gradients for steepness, and scales its steps down for good. So it can all "
        "but stop. Try dgd or diffusion."
    )

    def start(self, step: int) -> State:
        epochs = start_epochs(self.me, step, self.parameters[PATIENCE])
        return {**self._fresh_gains(), **self._fresh_estimate(), **epochs, **probe_steepness(self.me)}

    def step(self, state: State, inbox: Inbox) -> State:
        review = review_links(inbox, state, self.parameters[PATIENCE])
        inbox = review.inbox
        gradient = self.me.gradient(state["x"])
        steepness = track_scale(self.me, state, gradient, inbox.max("scale"))
        steepness |= track_curvature(state, gradient, steepness["scale"])

        # Sixteen bits hold the largest number of agents that a run may have, and are the quickest to add up.
        ids_heard = (state["sent_w"] > 0).sum(axis=-1, keepdims=True, dtype=np.uint16)
        divisor = state["own_weight"] * ids_heard * np.maximum(1, steepness["scale"] / COST_SCALE)
        rho = squared_norm(inbox.gap("x"))
        curvature = steepness["curvature"] / divisor
        dual_step, x_step = damped_steps(self.me.h, review.degree, state["sigma"], rho, curvature, inbox.age)
        moved = step_primal_dual(self.me, state, inbox, gradient, divisor, dual_step, x_step)
        moved["strain"] = state["strain"]
        if COSTS_CHANGE in self.me.derived:
            moved |= self._bounded_gain(state, dual_step * rho, review.degree)
        if (is_new_epoch := review.epoch > state["epoch"]).any():
            moved = self._unwound(moved, is_new_epoch & (state["own_weight"] * ids_heard < UNHEARD))
        return {**moved, **steepness, **self._estimate_own_weight(state, review)}

    def observe(self, state: State) -> State:
        return {name: state[name] for name in ("v", "sigma", "own_weight")}

    @classmethod
    def check_network(cls, weights: Mapping[tuple[str, str], float], step_size: float) -> None:
        in_weights = defaultdict[str, float](float)
        for (_, target), weight in weights.items():
            in_weights[target] += weight
        largest, agent = max((weight, agent) for agent, weight in in_weights.items())
        if step_size * largest >= 1:
            raise InputError(
                f"run.step: {step_size:g} is too large for robust, which needs step × in-weight < 1, and the "
                f"in-weight of agent {agent} is {largest:g}. The largest step that works is just under "
                f"{1 / largest:.6g}, such as {_three_digits_below(1 / largest):.3g}. To keep this step, multiply the "
                f"links' weights by {_three_digits_below(1 / (2 * step_size * largest)):.3g}."
            )

    @classmethod
    def derive(cls, brief: Brief) -> Derived:
        costs_change = any(moves(agent.cost, len(agent.x0)) for agent in brief.agents)
        return Derived((COSTS_CHANGE,) * costs_change)

    def _fresh_gains(self) -> State:
        fresh = start_primal_dual(self)
        return fresh | {"strain": 0 * fresh["sigma"][..., : int(COSTS_CHANGE in self.me.derived)]}

    def _bounded_gain(self, state: State, growth: Array, degree: Array) -> State:
        """Every change of a cost brings disagreement, so its sum would grow for ever, and shorten every step.

        σ must not fall either, since the network may need it to be stable. And it rises by leaps, or a swing would
        push it only to the very edge of stability, and go on there.
        """
        strain = (1 - self.me.h * degree / STRAIN_MEMORY) * state["strain"] + growth
        wanted = self.parameters["sigma0"] + strain
        return {"strain": strain, "sigma": np.where(wanted > state["sigma"], HEADROOM * wanted, state["sigma"])}

    def _unwound(self, moved: State, was_unheard: Array) -> State:
        """Starts v and σ afresh where a dropped link had split the network.

        The gradient is divided by the own weight, so they have wound up as that sank, and would now throw x far off.
        """
        unwinds = was_unheard & np.isfinite(self.parameters[PATIENCE])
        fresh = self._fresh_gains()
        return moved | {name: np.where(unwinds, fresh[name], moved[name]) for name in ("v", "sigma", "strain")}

    def _fresh_estimate(self) -> State:
        unit = self.me.unit
        return {"w": unit, "sent_w": self.me.h * unit, "counted_w": 0 * unit, "own_weight": self.me.own(unit)}

    def _estimate_own_weight(self, state: State, review: Review) -> State:
        h = self.me.h
        if (review.epoch > state["epoch"]).any():
            state = start_over(state, review.epoch, self._fresh_estimate())
        arrived, counted = collect(in_epoch(review.inbox, review.epoch), "sent_w", state["counted_w"])
        w = (1 - h * review.degree) * state["w"] + arrived
        mass = w.sum(axis=-1, keepdims=True)
        own_share = np.maximum(self.me.own(w) / mass, LEAST_OWN_WEIGHT)
        return {
            "w": w,
            "sent_w": state["sent_w"] + h * w,
            "counted_w": counted,
            # Through a long silence w drains away, and the last sound estimate stands.
            "own_weight": np.where(mass > FAINT_MASS, own_share, state["own_weight"]),
            **review.parts,
        }


def _three_digits_below(bound: float) -> float:
    rounding = 1e-9
    third_digit = 10.0 ** (math.floor(math.log10(bound) - rounding) - 2)
    return (math.ceil(bound / third_digit - rounding) - 1) * third_digit
