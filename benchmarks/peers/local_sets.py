"""One of five MPI processes, in which DISROPT solves a problem with local constraints: local_sets.py FILE SECONDS

It tries each of its methods that allow a cost and a set for each agent, at each step size, and reports the best. They
all get the links in both directions, as they require.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM, DualDecomposition, SubgradientMethod
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from disropt.utils.graph_constructor import metropolis_hastings
from mpi4py import MPI
from problem import hears

STEP_SIZES = np.geomspace(0.1, 10, 7).tolist()
ARRIVED = 1e-6
WORLD = MPI.COMM_WORLD
ME = WORLD.Get_rank()
GIVEN = {key: np.array(value) for key, value in json.loads(Path(sys.argv[1]).read_text()).items()}
DIMENSION = len(GIVEN["optimum"])


def make_agent() -> Agent:
    links = np.maximum(hears(), hears().T)
    neighbours = np.flatnonzero(links[ME]).tolist()
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=metropolis_hastings(links)[ME].tolist())
    s = Variable(DIMENSION)
    cost = QuadraticForm(s, np.eye(DIMENSION), -2 * GIVEN["centres"][ME][:, None])
    agent.set_problem(Problem(cost, [GIVEN["normals"][ME].T @ s <= GIVEN["offsets"][ME][:, None]]))
    return agent


def start(method: str, size: float) -> tuple[object, Callable[[int], None]]:
    """The algorithm, and what takes its k-th round."""
    agent = make_agent()
    zero = np.zeros((DIMENSION, 1))
    if method == "ADMM":
        admm = ADMM(agent, {each: zero.copy() for each in [*agent.in_neighbors, ME]}, zero)
        admm.initialize_algorithm()
        return admm, lambda _: admm.iterate_run(rho=size)
    if method == "DualDecomposition":
        dual = DualDecomposition(agent, {each: zero.copy() for each in agent.in_neighbors})
        return dual, lambda _: dual.iterate_run(stepsize=size / 10)
    subgradient = SubgradientMethod(agent, zero)
    return subgradient, lambda k: subgradient.iterate_run(stepsize=size / k, projection=True)


def attempt(method: str, size: float, allowed: float) -> dict[str, object]:
    """Until it arrives, diverges, or has used the seconds allowed. Measuring the error is not timed."""
    algorithm, take_round = start(method, size)
    seconds, rounds, error = 0.0, 0, 1.0
    while seconds < allowed and ARRIVED < error < 1 / ARRIVED:
        rounds += 1
        began = time.perf_counter()
        take_round(rounds)
        seconds += WORLD.allreduce(time.perf_counter() - began, MPI.MAX)
        error = WORLD.allreduce(float(np.linalg.norm(algorithm.x.ravel() - GIVEN["optimum"])), MPI.MAX)
    return {"method": method, "step": size, "seconds": seconds, "rounds": rounds, "error": error}


if __name__ == "__main__":
    methods = ("ADMM", "DualDecomposition", "SubgradientMethod")
    attempts = [attempt(method, size, float(sys.argv[2])) for method in methods for size in STEP_SIZES]
    if ME == 0:
        print(json.dumps(min(attempts, key=lambda each: (max(each["error"], ARRIVED), each["seconds"]))))
