"""One of five MPI processes: how near DISROPT gets to a median regression in a given time.

It gets the links in both directions, and a subgradient that is written by hand. The method and its step size are
chosen beforehand, by the same recurrences in NumPy, and that time is not counted.
"""

import itertools
import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking, SubgradientMethod
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI
from problem import hears

AGENTS = 5
TRIAL_ROUNDS = 300
LINKS = np.maximum(hears(), hears().T)
DEGREES = LINKS.sum(axis=1)
MIXING = LINKS / (1 + np.maximum.outer(DEGREES, DEGREES))
MIXING += np.diag(1 - MIXING.sum(axis=1))
CANDIDATES = list(itertools.product(["tracking", "subgradient"], np.geomspace(1e-4, 1, 5), [0, 0.6]))

table = np.loadtxt(sys.argv[1], delimiter=",", usecols=range(1, 9))
SHARES = [
    (np.c_[rows[:, :-1], np.ones(len(rows))], rows[:, -1]) for rows in (table[at::AGENTS] for at in range(AGENTS))
]
OPTIMUM = np.array(json.loads(sys.argv[2]))


def subgradient(agent: int, x: np.ndarray) -> np.ndarray:
    data, target = SHARES[agent]
    return np.sign(data @ x - target) @ data / 2


def error_of(estimates: np.ndarray) -> float:
    return float(np.nan_to_num(np.linalg.norm(estimates - OPTIMUM, axis=1).max(), nan=np.inf))


def rehearse(method: str, size: float, decay: float, rounds: int) -> float:
    def subgradients(x: np.ndarray) -> np.ndarray:
        return np.array([subgradient(agent, own) for agent, own in enumerate(x)])

    x = np.zeros((AGENTS, len(OPTIMUM)))
    tracker = slopes = subgradients(x)
    for round_ in range(rounds):
        mixed = MIXING @ x
        x = mixed - size / (1 + round_) ** decay * (tracker if method == "tracking" else subgradients(mixed))
        if method == "tracking":
            before, slopes = slopes, subgradients(x)
            tracker = MIXING @ tracker + slopes - before
    return error_of(x)


def run(method: str, size: float, decay: float, rounds: int) -> tuple[float, float]:
    """Gives the seconds and the error."""
    neighbours = np.flatnonzero(LINKS[rank]).tolist()
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=MIXING[rank].tolist())
    agent.set_problem(Problem(QuadraticForm(Variable(len(OPTIMUM)), np.eye(len(OPTIMUM)))))
    agent.problem.objective_function.subgradient = lambda x: subgradient(rank, x.ravel())[:, None]
    algorithm = (GradientTracking if method == "tracking" else SubgradientMethod)(agent, np.zeros((len(OPTIMUM), 1)))
    world.Barrier()
    began = time.perf_counter()
    algorithm.run(iterations=rounds, stepsize=lambda round_: float(size / (1 + round_) ** decay))
    estimates = np.array(world.allgather(algorithm.get_result().ravel()))
    return world.bcast(time.perf_counter() - began), error_of(estimates)


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    rank = world.Get_rank()
    rounds = {
        method: round(TRIAL_ROUNDS * float(sys.argv[3]) / run(method, 1e-4, 0, TRIAL_ROUNDS)[0])
        for method in ("tracking", "subgradient")
    }
    own = [(rehearse(*each, rounds[each[0]]), each) for each in CANDIDATES[rank::AGENTS]]
    _, best = min(itertools.chain(*world.allgather(own)))
    seconds, error = run(*best, rounds[best[0]])
    if rank == 0:
        print(json.dumps({"error": error, "seconds": seconds, "rounds": rounds[best[0]], "best": best}))
