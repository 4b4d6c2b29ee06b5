"""tvopt's aug_dgm. It needs an undirected graph, so it gets the paper's links in both directions."""

import time

import numpy as np
from problem import CENTRES, hears, report
from tvopt import costs, distributed_solvers, networks

ROUNDS = 6000

problem = {
    "f": costs.SeparableCost([costs.Quadratic(2 * np.eye(2), -2 * centre[:, None]) for centre in CENTRES]),
    "network": networks.Network(hears() + hears().T),
}
began = time.perf_counter()
x = distributed_solvers.aug_dgm(problem, 0.1, num_iter=ROUNDS)
report(ROUNDS, time.perf_counter() - began, x[:, 0].T)
