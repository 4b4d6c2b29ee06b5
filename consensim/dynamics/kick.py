"""Measuring a rate: two copies of a network step side by side, and one of them has had a small kick."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.links.settings import extremes, unlike
from agent.randomness import normals
from consensim.analysis.motion import MOST_SIGNALS, log_factor_of, mixtures, trend_of_the_peaks
from consensim.dynamics.rest import Rest
from consensim.dynamics.steadiness import follows_the_clock
from consensim.dynamics.variables import Variables

# All of these are relative to the variables' sizes.
KICK = 1e-4
HARDEST_KICK = 0.3
ROUNDING = 1e-11  # a move of the difference that is smaller than this has died away
LINEAR_UP_TO = 100  # times the kick. A difference that has grown beyond that no longer shows the rate at rest.
GRAINS = 1e3  # a kick is this many times a quantum or a trigger's threshold, below which the links show nothing
CLEAR_OF_THE_GRAIN = 2  # times

MOST_SAMPLES = 450
THINNING = 3  # once there are more, one in so many is kept. It is odd, so that a swing from step to step still shows.
SAMPLES_IN_A_LOOK = 10
FEWEST_SAMPLES = 3
GONE_AT_ONCE = math.log(0.2)  # the logarithm of a factor
FEWEST_STEPS = 6000
STRETCHES = 8
LEVEL = 1.7  # a motion has reached a floor if it falls by less than this factor from the last but one to the last
COARSEST_ROUNDING = 1e-8
ABOVE_THE_FLOOR = 30


class Decay(NamedTuple):
    steps: Array  # since the kick
    sizes: Array  # of the difference's move from each of those samples to the next
    log_factor: float | None  # for one step. None if the run blew up, or the kick was gone, before anything showed.
    fitted_from: int  # the sample from which that was fitted


def kick(rest: Rest, *, whole_state: bool) -> Decay:
    """Kicks and watches x and the bodies. With `whole_state`, it takes every variable that is at rest.

    Both copies meet the same random faults. A neutral mode leaves a lasting difference, so what is measured is how
    the difference moves.
    """
    decay = _kicked(rest, whole_state, sign=1)
    if decay.log_factor is None or decay.log_factor > GONE_AT_ONCE:
        return decay
    other = _kicked(rest, whole_state, sign=-1)  # a constraint undoes a kick in one direction, and not in the other
    return other if (other.log_factor or -math.inf) > decay.log_factor else decay


def _kicked(rest: Rest, whole_state: bool, sign: int) -> Decay:
    plain, kicked = rest.network(traces=True), rest.network(traces=True)
    variables = Variables(plain.cohort)
    now = rest.state.agents
    is_chosen = variables.is_visible | (whole_state & ~rest.drifts)
    is_chosen &= ~now.is_away.ravel()[variables.owners]
    sizes = rest.sizes[is_chosen]
    grain = _grain(rest) / rest.sizes[variables.is_estimate].max()
    strength = float(np.clip(GRAINS * grain, KICK, HARDEST_KICK))
    vector = variables.of(now)
    vector[is_chosen] += sign * strength * sizes * normals(len(sizes), "kick", rest.setup.spec.seed)
    kicked.resume(replace(rest.state, agents=variables.put(now, vector)))

    weights = (mixtures(len(sizes)) if len(sizes) > MOST_SIGNALS else np.eye(len(sizes))) / math.sqrt(len(sizes))

    def difference() -> Array:
        return (variables.of(kicked.cohort.now) - variables.of(plain.cohort.now))[is_chosen] / sizes

    is_visible = variables.is_visible[is_chosen]
    spec = rest.setup.spec
    most_steps = spec.steps - now.step if follows_the_clock(rest.setup) else max(spec.steps, FEWEST_STEPS, rest.steps)
    samples = [difference() @ weights]
    stride = 1
    early = None
    while stride * len(samples) <= most_steps:
        if early is None and _has_died_away(samples, grain, rest.setup.longest_delay // stride):
            early = _fitted(np.array(samples), stride, ROUNDING, grain)
            # Away from rest, what is left may be a mode so slow that only a longer look shows it to move.
            if rest.is_reached or grain or np.linalg.norm(samples[-1]) < strength / GRAINS:
                break
        if len(samples) > MOST_SAMPLES:
            samples = samples[::THINNING]
            stride *= THINNING
        for _ in range(stride):
            plain.advance()
            kicked.advance()
        latest = difference()
        is_linear = np.abs(latest[is_visible]).max() < LINEAR_UP_TO * strength
        if np.isfinite(latest).all() and (is_linear or len(samples) < FEWEST_SAMPLES):
            samples.append(latest @ weights)
        if not is_linear:
            break
    path = np.array(samples)
    if early is None:
        return _fitted(path, stride, _floor_of(path), grain)
    still_moves = not grain and np.linalg.norm(path[-1] - path[-2]) > ROUNDING
    return _fitted(path, stride, ROUNDING, grain) if still_moves else early


def _grain(rest: Rest) -> float:
    """Gives the least change of x that is sure to reach a neighbour."""
    setup = rest.setup
    step = rest.state.agents.step
    settings = extremes(link.faults_at(step) for link in unlike(setup.brief.links))
    trigger = setup.spec.trigger
    threshold = (trigger.threshold or 0) * math.exp(-trigger.decay * setup.time_of(step)) if trigger else 0.0
    return float(max(threshold, *(faults["quantum"] for faults in settings)))


def _has_died_away(samples: list[Array], grain: float, in_flight: int) -> bool:
    looked_at = SAMPLES_IN_A_LOOK + 2 * in_flight
    if len(samples) <= looked_at or len(samples) % SAMPLES_IN_A_LOOK:
        return False
    if grain:  # below which it may move to and fro for ever
        return bool(_ways_to_go(np.array(samples))[len(samples) // 2 :].max() < grain)
    return bool(np.linalg.norm(np.diff(samples[-looked_at:], axis=0), axis=1).max() < ROUNDING)


def _ways_to_go(samples: Array) -> Array:
    return np.linalg.norm(samples - samples[-1], axis=1)


def _fitted(samples: Array, stride: int, floor: float, grain: float) -> Decay:
    """Fits the later half of the motion that stands clear of any floor. By then the slowest mode leads."""
    sizes = np.linalg.norm(np.diff(samples, axis=0), axis=1)
    steps = stride * np.arange(len(sizes))
    if len(samples) < FEWEST_SAMPLES:
        return Decay(steps, sizes, None, 0)
    is_clear = (sizes > floor) & (_ways_to_go(samples)[:-1] >= CLEAR_OF_THE_GRAIN * grain)
    end = max(int(np.flatnonzero(is_clear).max(initial=0)) + 2, FEWEST_SAMPLES)
    if grain:  # no exponentials fit a motion in jumps, and too coarse a grain hides it all
        is_seen = is_clear.sum() >= FEWEST_SAMPLES
        return Decay(steps, sizes, trend_of_the_peaks(samples[:end]) / stride if is_seen else None, 0)
    first = min(end // 2, end - FEWEST_SAMPLES)
    return Decay(steps, sizes, log_factor_of(samples[first:end]) / stride, first)


def _floor_of(samples: Array) -> float:
    """Raises the floor above the rounding of an algorithm whose own is coarser, as that of large running sums is."""
    sizes = np.linalg.norm(np.diff(samples, axis=0), axis=1)
    *_, before_last, last = (part.max(initial=0) for part in np.array_split(sizes, STRETCHES))
    is_level = before_last < LEVEL * last and ABOVE_THE_FLOOR**2 * last < sizes.max(initial=0)
    return max(ROUNDING, ABOVE_THE_FLOOR * min(last, COARSEST_ROUNDING)) if is_level else ROUNDING
