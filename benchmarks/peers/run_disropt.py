"""One of five MPI processes. With the argument `by-hand`, the gradient bypasses DISROPT's own functions."""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import DirectedGradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI
from problem import CENTRES, hears, report

ROUNDS = 2000

world = MPI.COMM_WORLD
me, links = world.Get_rank(), hears()
mixing = links + np.eye(5)
agent = Agent(
    in_neighbors=np.flatnonzero(links[me]).tolist(),
    out_neighbors=np.flatnonzero(links[:, me]).tolist(),
    in_weights=(mixing[me] / mixing[me].sum()).tolist(),
    out_weights=(mixing[:, me] / mixing[:, me].sum()).tolist(),
)
centre = CENTRES[me][:, None]
cost = QuadraticForm(Variable(2), np.eye(2), -2 * centre)
agent.set_problem(Problem(cost))
if sys.argv[1:] == ["by-hand"]:
    agent.problem.objective_function.subgradient = lambda x: 2 * (x - centre)
algorithm = DirectedGradientTracking(agent, np.zeros((2, 1)))
world.Barrier()
began = time.perf_counter()
algorithm.run(iterations=ROUNDS, stepsize=0.05)
estimates = world.gather(algorithm.get_result().ravel())
if me == 0:
    report(ROUNDS, time.perf_counter() - began, np.array(estimates))
