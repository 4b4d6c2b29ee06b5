"""`newton` on seeded random faulty networks: python benchmarks/random_networks.py [FIRST SEED] [COUNT]"""

import sys

import numpy as np
from cases import arrival

import consensim


def scenario_for(seed: int) -> consensim.Scenario:
    """5 to 20 agents, delays up to 1 s and loss up to 50%. Odd seeds add ripples that cancel in the sum."""
    random = np.random.RandomState(seed)
    size = random.randint(5, 21)
    order, most_delay, most_loss = random.permutation(size) + 1, random.uniform(0, 1), random.uniform(0, 0.5)
    extra = random.randint(1, size + 1, (random.randint(size // 4, 2 * size), 2))
    pairs = sorted({(int(a), int(b)) for a, b in (*zip(order, np.roll(order, 1), strict=True), *extra) if a != b})
    edges = [
        {"source": a, "target": b, "delay": random.uniform(0, most_delay), "loss": random.uniform(0, most_loss)}
        for a, b in pairs
    ]
    ripples = random.normal(0, 5, size) * (seed % 2)
    costs = {
        agent: f"{random.uniform(0.5, 2)} * norm(s - {random.normal(0, 2, 2).tolist()})^2"
        f" + {ripple} * (sin(s1) + cos(s1 - s2))"
        for agent, ripple in enumerate(ripples - ripples.mean(), start=1)
    }
    return consensim.Scenario(edges, costs=costs, dimension=2, x0={"uniform": [-5, 5]}, seed=seed, step=0.02)


def main(first: int = 0, count: int = 200) -> None:
    times = []
    for seed in range(first, first + count):
        for duration in (160, 2000):
            result = consensim.run(
                scenario_for(seed),
                engine="batch",
                diagnosis=False,
                algorithm="newton",
                duration=duration,
                until_settled=True,
            )
            if result.status in ("converged", "diverged"):
                break
        times.append(arrival(result))
        if times[-1] > 100:
            weakest, links = min(result.context["left_eigenvector"]), result.context["links"]
            print(
                f"seed {seed}: {result.status}, t = {times[-1]:g}; {len(result.agents)} agents, {len(links)} links, "
                f"mean delay {np.mean([link['delay'] for link in links]):.2f} s, least ξ {weakest:.1g}",
                flush=True,
            )
    print(f"{sum(time <= 100 for time in times)} of {count} arrive by t = 100. The median is t = {np.median(times):g}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
