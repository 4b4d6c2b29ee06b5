"""The rate at one rest point: predicted by the linearised step, and held against a kick."""

from dataclasses import dataclass
from typing import NamedTuple

from consensim.dynamics.kick import GONE_AT_ONCE, Decay, kick
from consensim.dynamics.linear_step import LinearStep, linearise
from consensim.dynamics.rest import Rest, steps_to_rest
from consensim.dynamics.spectrum import NoSpectrum, Spectrum, neutral_distance, spectrum_of
from consensim.dynamics.steadiness import unsteadiness

AGREEMENT = 0.05  # the share by which the predicted and the measured rate may differ
UNSEEN_GROWTH = 0.01  # over the whole of the kick's run. Rates that differ by less cannot be told apart.


class Found(NamedTuple):
    rest: Rest
    own_run: Rest  # what the scenario came to from its own start
    carried_from: str | None = None  # the tamer scenario whose rest point this is, in words


@dataclass(frozen=True)
class Prediction:
    step: LinearStep
    spectrum: Spectrum


@dataclass(frozen=True)
class Stability:
    """Without a `prediction`, the `reason` says why the rate is only measured."""

    decay: Decay
    prediction: Prediction | None = None
    reason: str | None = None

    @property
    def log_factor(self) -> float | None:
        """For one step. It is negative where the rest point is stable."""
        return self.prediction.spectrum.log_factor if self.prediction else self.decay.log_factor


def stability_at(found: Found) -> Stability:
    rest = found.rest
    if reason := unsteadiness(found.own_run.setup) or _never_rests(found):
        return Stability(kick(rest, whole_state=False), reason=reason)
    prediction = predict(rest)
    if isinstance(prediction, str):
        return Stability(kick(rest, whole_state=False), reason=prediction)
    decay = kick(rest, whole_state=True)
    if _agree(prediction.spectrum.log_factor, decay):
        return Stability(decay, prediction)
    predicted = -prediction.spectrum.log_factor / rest.setup.spec.step_size
    return Stability(
        decay, reason=f"the linearised step gives the rate {predicted:.3g}, which a kick does not bear out"
    )


def predict(rest: Rest) -> Prediction | str:
    """Gives the linearised step with its eigenvalues, or says why there is none."""
    step = linearise(rest.setup, rest.network(), rest.sizes)
    if not step.is_smooth:
        return "the step switches between branches at rest, and so has no one slope"
    try:
        return Prediction(step, spectrum_of(step, neutral_distance(rest.steps)))
    except NoSpectrum:
        return "the leading eigenvalues lie too close together to be found"


def _never_rests(found: Found) -> str | None:
    if found.rest.is_reached or found.carried_from:
        return None
    if found.rest.blew_up:
        return "no rest point was found"
    setup = found.rest.setup
    return f"the agents have not come to rest by t = {setup.time_of(steps_to_rest(setup)):g}"


def _agree(predicted: float, decay: Decay) -> bool:
    measured = decay.log_factor
    if measured is None:  # it blew up at once
        return predicted > -GONE_AT_ONCE
    if max(predicted, measured) < GONE_AT_ONCE:  # which leaves too few samples to measure it well
        return True
    return abs(predicted - measured) <= AGREEMENT * abs(predicted) + UNSEEN_GROWTH / max(1, decay.steps[-1])
