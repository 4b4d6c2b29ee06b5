"""Newton's method on a quadratic model that the agents pool."""

from functools import cached_property

import numpy as np

from agent.algorithms.base import Derived
from agent.algorithms.families import FaultTolerant
from agent.algorithms.inbox import Inbox
from agent.algorithms.newton.active_set import (
    ACTIVE_SET_PARTS,
    Pooled,
    constrained_newton_point,
    empty_active_set,
    rows_width,
    start_newton_point,
)
from agent.algorithms.newton.barrier_path import BARRIER_PARTS, RoundedCosts, damped, lowered, squared_decrement
from agent.algorithms.newton.newton_point import (
    FACTOR_PARTS,
    Factors,
    factorise,
    free_newton_point,
    start_factors,
    units_of,
    without_running_away,
)
from agent.algorithms.newton.pacing import PACING_PARTS, contribute, follow_mixing, least_share, start_pacing, trust_in
from agent.algorithms.newton.proximal_term import (
    TRUST_RADIUS_PARTS,
    ProximalGenerators,
    curvature_of_a_tread,
    follow,
    next_trust_radius,
    start_trust_radius,
    within_trust_radius,
)
from agent.algorithms.newton.renewal import (
    COSTLY_DIMENSION,
    RENEWAL_PARTS,
    Triangle,
    is_due,
    renewed,
    start_renewal,
    triangle_size,
)
from agent.algorithms.newton.settings import EASES_OUTPUTS, FOLLOWS_BARRIER, derive_settings
from agent.algorithms.parts.epochs import (
    EPOCH_PARTS,
    EPOCH_PARTS_BY_LINK,
    PATIENCE,
    USUAL_PATIENCE,
    review_links,
    start_epochs,
    start_over,
)
from agent.algorithms.parts.running_sums import OUTGROWN, collect, has_outgrown, in_epoch, send
from agent.arrays import TINY, Array, State, apply_matrix
from agent.costs.kinks import Rounded
from agent.ranges import POSITIVE_TIME
from agent.spec import Brief

# On fresh links an agent sends one part in this many of its mass at each step. Each step of age adds one more.
FRESH_DIVISOR = 2
# While nothing arrives, an agent's mass drains away. Below this, the model that it holds is only rounding.
FAINT_MASS = 1e-9
WEAR_CHECK_STEPS = 7  # between two looks at the running sums. A prime, so that a slow agent's steps meet it too.
NEARLY_WORN = OUTGROWN / 100  # when one agent's sums are worn, the others' are at least this far gone
MIXED = 1e-3  # once the agents' weights drift by less than this, the pooled model is fit for a narrow path
PULL = 0.25  # x moves toward its neighbours at this share of the rate at which mass does


class Newton(FaultTolerant):
    """The agents pool quadratic models of their costs, so conditioning does not slow them. Backed by runs, not a proof.

    An agent's own model is (Hx − g, H), where g and H are its gradient and Hessian. The agents pass on mass in two
    parts, `weights` and `model`. Divided by the sum of the first, the second estimates the sum of all their models.
    It takes one iteration a step, whatever h is.

    This is the project's own. Its idea is that of Bof, Carli, Notarstefano, Schenato and Varagnolo,
    "Newton-Raphson Consensus under asynchronous and lossy communications for peer-to-peer networks", arXiv:1707.09178.
    """

    name = "newton"
    state_parts = {
        "x": "its estimate of the optimum",
        "clock": "how far the epoch has mixed: the sum of the shares of its mass that it has sent at each step",
        "weights": "the mass that it holds of each id's unit",
        "sent_weights": "the running sum of that mass as it was sent",
        "counted_weights": "the weighted sum of its in-neighbours' running sums, as far as it has taken them in",
        "model": "the mass that it holds of the agents' models: a vector, and then a matrix's upper triangle",
        "sent_model": "the running sum of that mass as it was sent",
        "counted_model": "the weighted sum of its in-neighbours' running sums, as far as it has taken them in",
        "contribution": "how much of its own model it has put in",
        "worn": "whether its running sums have lost so many digits that it will raise the epoch",
        "power": "each of its generators' output, where outputs are eased, and otherwise empty",
        "remembered_power": "the outputs that they ease away from",
        **EPOCH_PARTS,
        **PACING_PARTS,
        **TRUST_RADIUS_PARTS,
        **RENEWAL_PARTS,
        **FACTOR_PARTS,
        **ACTIVE_SET_PARTS,
        **BARRIER_PARTS,
    }
    shared = ("x", "epoch", "sent_model", "sent_rows", "log_barrier", "sent_weights")
    exact = ("epoch", "sent_rows", "log_barrier")  # a distorted row would be false, and could bind for ever
    keyed = ("weights", "sent_weights", "counted_weights", "shares")
    by_link = EPOCH_PARTS_BY_LINK
    counts_of_sums = {"sent_weights": "counted_weights", "sent_model": "counted_model"}
    grows_with_sums = ("clock",)
    defaults = {PATIENCE: USUAL_PATIENCE}
    ranges = {PATIENCE: POSITIVE_TIME}
    proximal = True
    under_sampling = (
        "newton has no step size with which to average sampled gradients, so it stays at a noise floor. Its Hessians "
        "still use all the rows."
    )
    second_order = True
    solves_subproblems = True
    max_dimension = 200

    def start(self, step: int) -> State:
        x = self.me.x0
        power = self._generators.start(len(x)) if self._generators else x[..., :0]
        return {
            "x": x,
            "power": power,
            "remembered_power": power,
            **start_trust_radius(x),
            **start_epochs(self.me, step, self.parameters[PATIENCE]),
            **start_renewal(x),
            **start_factors(x),
            **start_newton_point(self.me),
            **self._fresh_epoch(x),
        }

    def step(self, state: State, inbox: Inbox) -> State:
        review = review_links(inbox, state, self.parameters[PATIENCE], starts_over=state["worn"])
        if (review.epoch > state["epoch"]).any():
            state = start_over(state, review.epoch, self._keeping_barrier(state, self._fresh_epoch(state["x"])))
        x = state["x"]
        per_weight = 1 / np.where(review.degree > 0, review.degree, 1)  # makes the links' weights sum to one
        rate = 1 / (FRESH_DIVISOR + review.inbox.age / self.me.h)  # κ: older frames slow everything alike
        clock = state["clock"] + rate
        extent = self._units + np.abs(x)
        keeps_hessians = x.shape[-1] >= COSTLY_DIMENSION and not self._rounded_costs
        due = is_due(state, inbox.step, extent) if keeps_hessians else None

        # Collect the mass that has arrived.
        current = in_epoch(review.inbox, review.epoch)
        arrived_weights, counted_weights = collect(current, "sent_weights", state["counted_weights"])
        arrived_model, counted_model = collect(current, "sent_model", state["counted_model"])
        weights = state["weights"] + per_weight * arrived_weights
        per_mass = 1 / np.maximum(weights.sum(axis=-1, keepdims=True), TINY)
        shares = weights * per_mass
        state = state | follow_mixing(state, shares, rate, clock)

        # Bring its own contribution up to date.
        rounded = self._rounded_costs.at(x, state["log_barrier"]) if self._rounded_costs else None
        state, own_gradient = self._look_at_own_cost(state, rounded, due, inbox.step)
        ids_heard = ((state["sent_weights"] > 0) | (weights > 0)).sum(axis=-1, keepdims=True)
        own_share = np.maximum(self.me.own(shares), least_share(ids_heard, clock))
        own = contribute(state, own_share, self._own_model(x, own_gradient, state["hessian"]))
        model = state["model"] + per_weight * arrived_model + (own["contribution"] - state["contribution"])

        # Find the Newton point, which is the pooled model's minimum.
        gradient, hessian = self._derivatives(model * per_mass, x)
        if self._generators:
            state["imbalance"] = np.maximum(state["imbalance"], np.abs(gradient))
            hessian = hessian + curvature_of_a_tread(state["imbalance"], extent)
        wear = clock * np.maximum(1, self._fall_of_curvature(state)) if rounded else clock
        if self.me.constrained:
            pooled = Pooled(gradient, hessian, ids_heard, wear)
            state = state | constrained_newton_point(self.me, state, current, pooled, extent, clock)
        else:

            def renew_factors() -> State:
                factors = factorise(hessian, gradient, extent)
                return factors.as_state() | {"trust": trust_in(factors, state["hessian"])}

            state = renewed(state, due, renew_factors)
            state = state | {"newton_point": free_newton_point(Factors.from_state(state), x, gradient, extent, wear)}

        # Move toward the newton_point, and toward the neighbours.
        way = state["newton_point"] - x
        if self._generators:
            state["remembered_power"] = follow(state["remembered_power"], state["power"], rate * state["damping"])
            state["trust_radius"] = next_trust_radius(state["trust_radius"], way, rate * state["damping"])
            way = within_trust_radius(way, state["trust_radius"], extent)
        else:
            way = state["trust"] * way
        if rounded:
            barrier = np.exp(state["log_barrier"]) * rounded.jump * self.me.gain
            decrement_squared = squared_decrement(
                hessian, state["newton_point"] - x, per_weight * review.inbox.gap("x"), barrier
            )
            may_move = ~self._awaits_mixing(state)
            way = may_move * damped(way, decrement_squared)
            pace = may_move * rate * state["damping"]
            state |= lowered(state, rounded, current, rate * PULL * per_weight, pace, decrement_squared)
        is_cut_off = review.degree == 0
        is_adrift = per_mass > 1 / FAINT_MASS
        if is_cut_off.any():  # alone on a cost with no curvature, it would run downhill ever faster
            is_adrift |= is_cut_off & ~state["hessian"].any(axis=-1, keepdims=True)
        way = np.where(is_adrift, 0, way)
        if review.epoch.any():  # the network has changed, and may have split
            way = np.where(review.epoch > 0, without_running_away(way, x, self.me.x0, gradient, hessian), way)
        moved = x + rate * (state["damping"] * way - PULL * per_weight * review.inbox.gap("x"))

        # Send a share of the mass on.
        weights, sent_weights = send(weights, state["sent_weights"], rate, keeps=is_cut_off)
        model, sent_model = send(model, state["sent_model"], rate, keeps=is_cut_off)
        return state | {
            "x": self.me.regularisers.confine(moved) if self.me.constrained else moved,
            **review.parts,
            "clock": clock,
            "weights": weights,
            "sent_weights": sent_weights,
            "counted_weights": counted_weights,
            "model": model,
            "sent_model": sent_model,
            "counted_model": counted_model,
            "worn": self._is_worn(state, gradient, hessian, extent, inbox.step),
            **own,
        }

    def observe(self, state: State) -> State:
        return {"output": state["power"].sum(axis=-1, keepdims=True)} if self._generators else {}

    @classmethod
    def frame_width(cls, dimension: int, agents: int) -> int:
        epoch_width = 1
        return dimension + epoch_width + _model_width(dimension) + agents

    @classmethod
    def derive(cls, brief: Brief) -> Derived:
        settings = derive_settings(brief)
        active_set_width = rows_width(len(brief.agents[0].x0)) if brief.spec.sets_differ else 0
        barrier_width = 1 if FOLLOWS_BARRIER in settings else 0
        return Derived(settings, active_set_width + barrier_width)

    def _fresh_epoch(self, x: Array) -> State:
        runs, agents, dimension = self.me.x0.shape
        no_model = np.zeros((runs, agents, _model_width(dimension)))
        return {
            "clock": np.zeros((runs, agents, 1)),
            "worn": np.zeros((runs, agents, 1), dtype=bool),
            "weights": self.me.unit,
            **dict.fromkeys(("sent_weights", "counted_weights"), 0 * self.me.unit),
            **dict.fromkeys(("model", "sent_model", "counted_model", "contribution"), no_model),
            **start_pacing(self.me.unit),
            **empty_active_set(self.me),
            **(self._rounded_costs.start(x) if self._rounded_costs else dict.fromkeys(BARRIER_PARTS, x[..., :0])),
        }

    def _look_at_own_cost(
        self, state: State, rounded: Rounded | None, due: Array | None, step: int
    ) -> tuple[State, Array]:
        """The state with its `hessian` and `power` brought up to date, and the gradient."""
        me = self.me
        x = state["x"]
        if self._generators or rounded:  # these give the gradient and the Hessian together
            me.effort.add(1 + x.shape[-1])
        if self._generators:
            power, gradient, curvature = self._generators.respond(x, state["remembered_power"])
            return state | {"power": power, "hessian": me.gain * curvature}, me.gain * gradient
        if rounded:
            gradient = me.gain * rounded.gradient
            if me.samples_gradients:
                gradient = gradient + (me.gradient(x) - me.gain * me.costs.gradient(x))
            return state | {"hessian": me.gain * rounded.hessian.reshape(*x.shape[:2], -1)}, gradient

        def renew() -> State:
            with me.effort.only(due):
                hessian = me.hessian(x).reshape(*x.shape[:2], -1)
            finite = np.where(np.isfinite(hessian), hessian, 0)
            return {"hessian": finite, "renewed_x": x, "renewed_at": np.full(state["renewed_at"].shape, step)}

        return renewed(state, due, renew), me.gradient(x)

    def _is_worn(self, state: State, gradient: Array, hessian: Array, extent: Array, step: int) -> Array:
        """Whether the pooled curvature has been so much larger in this epoch that its rounding would show.

        That follows a far start on a steep cost. Where its own cost is flat, the curvature may truly have gone, and
        starting over would only drive the agents off a level optimum again and again. So it would on a barrier
        path, where the curvature between kinks falls with μ, unless a faint ridge holds x.
        """
        if step % WEAR_CHECK_STEPS:
            return np.zeros_like(state["worn"])
        if self._rounded_costs:
            return self._rounded_costs.has_faint_ridge(state) & (self._fall_of_curvature(state) > OUTGROWN)
        dimension = gradient.shape[-1]
        mean_sent = self._mean_curvature_sent(state)
        present = np.abs(hessian.diagonal(0, -2, -1)) + np.abs(gradient) / extent
        own_curvature = state["hessian"][..., :: dimension + 1]
        return np.any(has_outgrown(mean_sent, present) & (own_curvature > 0), axis=-1, keepdims=True)

    def _fall_of_curvature(self, state: State) -> Array:
        """Gives the mean curvature that went into the running sums, as a multiple of the present one."""
        return (np.abs(self._mean_curvature_sent(state)) / state["scale"] ** 2).max(axis=-1, keepdims=True)

    def _mean_curvature_sent(self, state: State) -> Array:
        sent_mass = np.maximum(state["sent_weights"].sum(axis=-1, keepdims=True), TINY)
        return self._triangle.diagonal(state["sent_model"][..., state["x"].shape[-1] :]) / sent_mass

    def _keeping_barrier(self, state: State, fresh: State) -> State:
        """Gives the `fresh` parts, but with the old μ where the sums are worn, or they would only wear again."""
        if not self._rounded_costs:
            return fresh
        keeps = self._rounded_costs.has_faint_ridge(state) & (self._fall_of_curvature(state) > NEARLY_WORN)
        return fresh | {name: np.where(keeps, state[name], fresh[name]) for name in BARRIER_PARTS}

    def _awaits_mixing(self, state: State) -> Array:
        """Whether the epoch began with the old μ, and the model is still too rough for so narrow a path."""
        is_rough = state["drift"] > MIXED
        if not (self._rounded_costs and is_rough.any()):
            return np.zeros_like(is_rough)
        is_narrow = np.exp(state["log_barrier"]) < MIXED * state["first_barrier"]
        return is_rough & is_narrow & self._rounded_costs.has_faint_ridge(state)

    def _own_model(self, x: Array, gradient: Array, flat_hessian: Array) -> Array:
        vector = apply_matrix(flat_hessian.reshape(*x.shape, -1), x) - gradient
        return np.concatenate([vector, self._triangle.pack(flat_hessian)], axis=-1)

    def _derivatives(self, model: Array, x: Array) -> tuple[Array, Array]:
        """A model's gradient at x, and its Hessian."""
        dimension = x.shape[-1]
        hessian = self._triangle.unpack(model[..., dimension:])
        return apply_matrix(hessian, x) - model[..., :dimension], hessian

    @cached_property
    def _generators(self) -> ProximalGenerators | None:
        return ProximalGenerators(self.me.costs) if EASES_OUTPUTS in self.me.derived else None

    @cached_property
    def _rounded_costs(self) -> RoundedCosts | None:
        return RoundedCosts(self.me.costs) if FOLLOWS_BARRIER in self.me.derived else None

    @cached_property
    def _triangle(self) -> Triangle:
        return Triangle(self.me.x0.shape[-1])

    @cached_property
    def _units(self) -> Array:
        return units_of(self.me.x0)


def _model_width(dimension: int) -> int:
    return dimension + triangle_size(dimension)
