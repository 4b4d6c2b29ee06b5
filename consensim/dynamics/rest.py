"""Running to rest: to the point at which the estimates and the bodies stand still."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agent.algorithms import BUILT_IN
from agent.arrays import Array
from agent.stages.base import Moment
from consensim.dynamics.steadiness import after_the_events, follows_the_clock, quiet_step
from consensim.dynamics.variables import Variables
from consensim.engines.network import Network, NetworkState
from scenarios.setup import RunSetup

SHORTEST_WINDOW = 51  # steps, over which a move is measured. It is odd, so that a swing from step to step shows.
# Moves over one window, relative to each variable's size:
STILL = 1e-9
NEARLY_STILL = 1e-6  # which will do once the steps are used up, if the move was once far greater
FAR_GREATER = 1e3
DRIFTING = 1e-6  # a variable that moves more than this at rest is a running sum or a clock
SHARE_OF_THE_PEAK = 1e-2  # a variable that dies away keeps this much of its greatest size, as its scale
BLOWN_UP = 1e8  # times the size at the start, or 1 if that is more
DURATIONS_TO_REST = 4
FEWEST_STEPS_TO_REST = 20_000


@dataclass(frozen=True)
class Rest:
    """The stillest state that a run came to."""

    setup: RunSetup
    state: NetworkState
    sizes: Array  # the scale of each variable
    drifts: Array  # which variables go on changing
    is_reached: bool
    blew_up: bool = False
    steps: int = 0  # that it took, from the start that it was first found from

    def network(self, *, traces: bool = False) -> Network:
        """Gives a network of its own, in this state. With `traces`, its step is compiled where that can be done."""
        network = Network([self.setup], traces=traces and self.setup.algorithm in BUILT_IN)
        network.resume(self.state)
        return network


def steps_to_rest(setup: RunSetup) -> int:
    """Gives how many steps a search for rest may take."""
    if follows_the_clock(setup):
        return setup.spec.steps // 2
    return quiet_step(setup) + max(DURATIONS_TO_REST * setup.spec.steps, FEWEST_STEPS_TO_REST)


def run_to_rest(setup: RunSetup, most_steps: int) -> Rest:
    """Runs the scenario from its own start."""
    return _settle(setup, Network([setup], traces=setup.algorithm in BUILT_IN), most_steps)


def carry(rest: Rest, setup: RunSetup, most_steps: int) -> Rest | None:
    """Takes a rest point over to a like scenario, and lets it settle there. None if the states differ in shape.

    Where it does not settle, it stays as it was taken over, and is not `is_reached`.
    """
    setup = after_the_events(setup)
    network = started_from(setup, rest.state.agents)
    if network is None:
        return None
    variables = Variables(network.cohort)
    if variables.count != len(rest.sizes):
        return None
    carried = replace(rest, setup=setup, state=network.state())
    before = variables.of(network.cohort.now)
    network.advance()
    moves = np.abs(variables.of(network.cohort.now) - before) / rest.sizes
    if moves.max() < STILL and not rest.drifts.any():
        return carried
    settled = _settle(setup, network, most_steps, rest.sizes)
    if settled.is_reached:
        return replace(settled, steps=max(rest.steps, settled.steps))
    return replace(carried, is_reached=False, blew_up=settled.blew_up)


def rest_at(setup: RunSetup, moment: Moment) -> Rest:
    """Takes a moment that was found some other way. It `is_reached` if one step leaves it nearly as it is."""
    variables = Variables(start := Network([setup]).cohort)
    vector = variables.of(moment)
    sizes = sizes_of(variables, vector, np.abs(variables.of(start.now)))
    network = started_from(setup, moment)
    assert network is not None
    state = network.state()
    network.advance()
    moves = np.abs(variables.of(network.cohort.now) - vector) / sizes
    return Rest(setup, state, sizes, np.zeros(len(vector), dtype=bool), bool(moves.max() < NEARLY_STILL))


def started_from(setup: RunSetup, moment: Moment) -> Network | None:
    """Gives a network whose agents begin as they are in that moment, as if they had always been so."""
    network = Network([setup])
    cohort = network.cohort
    start = network.state()
    kept = {name: moment.kept.get(name, np.empty(0)) for name in cohort.smooth_parts}
    own = {**start.agents.state, **{name: start.agents.kept[name] for name in kept}}
    if _shapes(own) != _shapes({**moment.state, **kept}):
        return None
    agents = start.agents._replace(state=moment.state, outgoing=cohort.rows.outgoing(moment.state))
    network.resume(replace(start, agents=agents._replace(kept=start.agents.kept | kept)))
    return network


def sizes_of(variables: Variables, vector: Array, peaks: Array) -> Array:
    """Gives each variable's scale, from its present value and its greatest. It is 1 for one that was always zero."""
    sizes = variables.greatest_alike(np.maximum(np.abs(vector), SHARE_OF_THE_PEAK * peaks))
    return np.where(sizes > 0, sizes, 1.0)


def _settle(setup: RunSetup, network: Network, most_steps: int, known_sizes: Array | None = None) -> Rest:
    cohort = network.cohort
    variables = Variables(cohort)
    window = max(SHORTEST_WINDOW, 2 * setup.longest_delay + 1)
    earliest = min(quiet_step(setup) + window + _patience_steps(setup), most_steps)
    vector = variables.of(cohort.now)
    peaks = np.abs(vector) if known_sizes is None else known_sizes / SHARE_OF_THE_PEAK
    limit = BLOWN_UP * max(1.0, peaks[variables.is_visible].max())
    stillest = Rest(setup, network.state(), sizes_of(variables, vector, peaks), np.zeros(len(vector), bool), False)
    least_move = math.inf
    greatest_move = 0.0
    while cohort.now.step < most_steps:
        for _ in range(min(window, most_steps - cohort.now.step)):
            network.advance()
        before, vector = vector, variables.of(cohort.now)
        if not np.abs(vector[variables.is_visible]).max() < limit:
            return replace(stillest, blew_up=True)
        peaks = np.fmax(peaks, np.abs(vector))
        sizes = sizes_of(variables, vector, peaks)
        moves = np.abs(vector - before) / sizes
        move = moves[variables.is_visible].max()
        greatest_move = max(greatest_move, move)
        if cohort.now.step >= earliest and _is_worth_keeping(move, least_move):
            least_move = move
            stillest = Rest(setup, network.state(), sizes, moves > DRIFTING, move < STILL, steps=cohort.now.step)
            if stillest.is_reached:
                return stillest
    return replace(stillest, is_reached=least_move < min(NEARLY_STILL, greatest_move / FAR_GREATER))


def _is_worth_keeping(move: float, least_move: float) -> bool:
    """A copy of the state is dear, so one is made only once the move has halved."""
    return move < least_move / 2 or move < STILL


def _patience_steps(setup: RunSetup) -> int:
    """Agents may stand still until they drop a link that an event has silenced for good."""
    is_awaited = math.isfinite(setup.patience) and any(event.until is None for event in setup.checked.events)
    return math.ceil(setup.patience / setup.spec.step_size) if is_awaited else 0


def _shapes(parts: dict[str, Array]) -> dict[str, tuple[int, ...]]:
    return {name: part.shape for name, part in parts.items()}
