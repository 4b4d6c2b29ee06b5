"""The step near one state, by central differences through the algorithm's own code."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from agent.arrays import Array
from agent.frames_in_place import as_array
from agent.links.timing import HALF_UP, to_steps
from agent.stages.self_delay import COMPARED
from consensim.dynamics.variables import CONSTANT, Variables
from consensim.engines.network import Network
from scenarios.setup import RunSetup

NUDGE = 2.0**-17  # of a variable's size. As a power of two, it passes through sums without rounding.
NEGLIGIBLE = 1e-9  # an entry of the scaled matrices that is smaller than this is rounding
# The step has a corner where its slopes on the two sides differ by more than this, and by a share of their mean.
CORNER = 1e-4
CORNER_SHARE = 0.2
OWN = -1  # in place of a delay, for a number that has come over no link


@dataclass(frozen=True)
class LinearStep:
    """z(k + 1) = A z(k) + Σ B_d z(k − d), where z is the variables' distance from that state, each over its size.

    Each entry of the matrices has its row, its column, its value, and its delay in steps.
    """

    size: int
    rows: Array
    columns: Array
    values: Array
    delays: Array  # OWN for an entry of A
    is_smooth: bool = True

    def with_delay(self, steps: int) -> Self:
        """Gives it with this delay on every link."""
        return replace(self, delays=np.where(self.delays == OWN, OWN, steps))

    def with_step_times(self, ratio: float) -> Self:
        """Gives it for an Euler step that is so many times as long. The delays stay the same in seconds."""
        each = np.arange(self.size)
        delays = np.where(self.delays == OWN, OWN, np.floor(self.delays / ratio + HALF_UP).astype(int))
        return replace(
            self,
            rows=np.append(self.rows, each),
            columns=np.append(self.columns, each),
            values=np.append(ratio * self.values, np.full(self.size, 1 - ratio)),
            delays=np.append(delays, np.full(self.size, OWN)),
        )

    def undelayed(self) -> Any:
        """Gives A + Σ B_d, as a sparse matrix."""
        return sparse.csc_array((self.values, (self.rows, self.columns)), shape=(self.size, self.size))


class _Inputs(NamedTuple):
    """Each number that a step reads: the agents' own variables, the held frames, and what those are compared with."""

    values: Array
    variables: Array  # of which each is a value, or CONSTANT
    readers: Array  # the position of the agent that reads it
    delays: Array


def linearise(setup: RunSetup, network: Network, sizes: Array) -> LinearStep:
    """Differentiates the network's next step, which uses the network up. The links' delays must be constant.

    An agent reads only its own inputs. So one input of every agent is nudged at once, and the work does not grow with
    their number.
    """
    cohort = network.cohort
    variables = Variables(cohort)
    now = cohort.now
    frames, hold = network.exchange()
    frames = as_array(frames)
    cohort.advance(frames, hold)
    unnudged = variables.of(cohort.now)
    compared = now.rings.get(COMPARED, frames[..., :0])
    inputs = _inputs_of(
        setup, network, variables, np.concatenate([variables.of(now), frames.ravel(), compared.ravel()])
    )

    def step_from(values: Array) -> Array:
        own, held, looked_back = np.split(values, [variables.count, variables.count + frames.size])
        rings = now.rings | ({COMPARED: looked_back.reshape(compared.shape)} if compared.size else {})
        cohort.resume(variables.put(now, own)._replace(rings=rings))
        cohort.advance(held.reshape(frames.shape), hold)
        return variables.of(cohort.now)

    is_there = ~now.is_away.ravel()
    nudges = NUDGE * 2 ** np.round(np.log2(sizes))
    entries = []
    is_smooth = True
    for chosen in _one_of_each_agent(inputs, is_there):
        columns = inputs.variables[chosen]
        raised, lowered = inputs.values.copy(), inputs.values.copy()
        raised[chosen] += nudges[columns]
        lowered[chosen] -= nudges[columns]
        above, below = step_from(raised) - unnudged, unnudged - step_from(lowered)

        input_of_agent = np.full(len(is_there), CONSTANT)
        input_of_agent[inputs.readers[chosen]] = chosen
        rows = np.flatnonzero((above != 0) | (below != 0))
        causes = input_of_agent[variables.owners[rows]]
        rows, causes = rows[causes != CONSTANT], causes[causes != CONSTANT]
        columns = inputs.variables[causes]
        scale = sizes[columns] / nudges[columns] / sizes[rows]
        slopes = (above + below)[rows] / 2 * scale
        is_smooth &= bool((np.abs(above - below)[rows] * scale <= CORNER + CORNER_SHARE * np.abs(slopes)).all())
        counts = np.abs(slopes) > NEGLIGIBLE
        entries.append((rows[counts], columns[counts], slopes[counts], inputs.delays[causes[counts]]))
    rows, columns, slopes, delays = (np.concatenate(each) for each in zip(*entries, strict=True))
    return LinearStep(variables.count, rows, columns, slopes, delays, is_smooth)


def _inputs_of(setup: RunSetup, network: Network, variables: Variables, values: Array) -> _Inputs:
    cohort = network.cohort
    in_frames = variables.in_frames()
    width = in_frames.shape[1]
    settings = [link.faults_at(cohort.now.step) for link, _ in setup.links]
    delays = np.array([to_steps(faults["delay"], setup.spec.step_size) for faults in settings])
    is_frozen = np.array([[bool(faults["down"] or faults["silent"] or faults["absent"])] for faults in settings])
    targets = np.array([setup.graph.index[target] for _, target in setup.links])
    rows_read = [network.senders]
    if COMPARED in cohort.now.rings:
        rows_read.append(np.arange(len(targets)) if cohort.rows.addressed else targets)
    carried = [np.where(is_frozen, CONSTANT, in_frames[rows]).ravel() for rows in rows_read]
    return _Inputs(
        values,
        variables=np.concatenate([np.arange(variables.count), *carried]),
        readers=np.concatenate([variables.owners, *[targets.repeat(width)] * len(rows_read)]),
        delays=np.concatenate([np.full(variables.count, OWN), *[delays.repeat(width)] * len(rows_read)]),
    )


def _one_of_each_agent(inputs: _Inputs, is_there: Array) -> list[Array]:
    """Deals the inputs out into sets, each of which has at most one of any agent."""
    wanted = np.flatnonzero((inputs.variables != CONSTANT) & is_there[inputs.readers])
    by_reader = wanted[np.argsort(inputs.readers[wanted], kind="stable")]
    readers = inputs.readers[by_reader]
    ranks = np.arange(len(readers)) - np.searchsorted(readers, readers)
    by_rank = by_reader[np.argsort(ranks, kind="stable")]
    return np.split(by_rank, np.cumsum(np.bincount(ranks))[:-1])
