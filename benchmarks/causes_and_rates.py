"""Holds the diagnosis against planted causes, and `analyse` against plain runs, on seeded random scenarios.

python benchmarks/causes_and_rates.py causes|rates [CASES]   how often each is right
python benchmarks/causes_and_rates.py speed                  what each costs, against a batch run
python benchmarks/causes_and_rates.py table                  the rate and the delay margin of each built-in algorithm
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from measuring import row, seconds_of

import consensim
from agent.algorithms import BUILT_IN
from consensim.dynamics.rest import started_from
from consensim.dynamics.steadiness import with_delay
from consensim.engines.network import Network

ON_DIGRAPHS = ("adaptive", "kia", "zhu", "li", "consensus", "dgd", "frost", "push-pull", "push-diging", "asy-sonata")
ON_TWO_WAY_LINKS = ("extra", "gradient-tracking", "diffusion", "admm")
RING = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "4 <-> 5", "5 <-> 1", "2 <-> 4"]
STEP = 0.05
STEPS_TO_REST = 6000
KICK = 1e-3
KICK_IS_GONE = 1e-12
FAINT = 1e-8
ROUNDING = 2e-13
MAGNIFICATION = 1e3
MAGNIFICATIONS = 5
MOST_STEPS = 20_000


def random_network(random, *, two_way, longest_delay=0):
    """Three to six agents on a ring with further links, and a bowl for each."""
    size = int(random.integers(3, 7))
    pairs = {(agent, agent % size + 1) for agent in range(1, size + 1)}
    pairs |= {(int(a), int(b)) for a, b in random.integers(1, size + 1, (size, 2)) if a != b}
    pairs |= {(b, a) for a, b in pairs if two_way}
    edges = [{"source": a, "target": b} for a, b in sorted(pairs)]
    for edge in edges if longest_delay else ():
        edge["delay"] = STEP * int(random.integers(0, longest_delay + 1))
    costs = {
        agent: f"{random.uniform(0.2, 0.6):.3f} * (s - {random.uniform(-1, 2):.3f})^2" for agent in range(1, size + 1)
    }
    return consensim.Scenario(edges, costs=costs, dimension=1, x0={"uniform": [-0.5, 0.5]}, step=STEP, duration=100)


def planted(seed):
    """Gives a scenario that fails, with the key that is to blame. It succeeds without that one change."""
    for attempt in range(100):
        random = np.random.default_rng([seed, attempt])
        late_outage = {"link": "1 -> 2", "down": True, "at": 90, "until": 90.2}
        harmless = {"delay": 0.05, "loss": 0.1, "events": [{**late_outage, "at": 1, "until": 2}]}
        exact = {"algorithm": {"name": "asy-sonata", "alpha": 0.1}, **harmless}
        faint = {"noise": 1e-9, "events": [late_outage]}
        attack = {"attack": 2, "sends": "x + 1", "at": 3}
        kinds = [
            ("links.delay", faint, {"delay": STEP * int(random.integers(2, 5))}),
            ("links.loss", faint, {"loss": random.uniform(0.2, 0.5)}),
            ("links.noise", exact, {"noise": random.uniform(0.01, 0.1)}),
            ("links.quantum", {"algorithm": "li", **harmless}, {"quantum": random.uniform(0.05, 0.2)}),
            ("events[2]", faint, {"events": [late_outage, attack]}),
            ("events[1]", faint, {"events": [{"crash": 1, "at": 2, "until": 4}, late_outage]}),
            ("algorithm.alpha", exact, {"algorithm.alpha": random.uniform(20, 60)}),
            ("run.step", {"algorithm": "li", "loss": 0.1}, {"step": random.uniform(0.6, 1)}),
            ("run.duration", exact, {"duration": random.uniform(2.5, 3.5)}),
            ("trigger", faint, {"trigger.threshold": random.uniform(0.05, 0.2)}),
        ]
        cause, sound, harm = kinds[seed % len(kinds)]
        healthy = random_network(random, two_way=False).replace({**sound, "seed": seed})
        broken = healthy.replace(harm)
        # Where an event blows `adaptive` up, a shorter step cures that too, and is then the cause.
        unwanted = ("converged", "diverged") if cause.startswith("events") else ("converged",)
        if _status(healthy) == "converged" and _status(broken) not in unwanted:
            return broken, cause
    raise AssertionError(f"the seed {seed} gives no scenario that fails")


def _status(scenario, settings=None):
    return consensim.run(scenario, settings, engine="batch", diagnosis=False).status


def diagnosed(seed):
    """Gives the planted cause, the one that is named, and whether all that is advised works when it is run anew."""
    scenario, cause = planted(seed)
    result = consensim.run(scenario, engine="batch")
    diagnosis = result.diagnosis
    cures = [trial for trial in diagnosis["trials"] if trial["cures"] and trial["settings"]]
    works = all(_status(scenario, trial["settings"]) == trial["status"] != result.status for trial in cures)
    works &= all(_status(scenario, {"algorithm": name}) == "converged" for name in diagnosis["remedies"])
    return cause, diagnosis["cause"], works


def analysed(seed):
    """Gives the algorithm, whether it is linearised, its rate's relative error, and whether its delay margin holds."""
    random = np.random.default_rng(seed)
    names = (*ON_DIGRAPHS, *ON_TWO_WAY_LINKS)
    name = names[seed % len(names)]
    scenario = random_network(random, two_way=name in ON_TWO_WAY_LINKS, longest_delay=int(random.integers(0, 4)))
    has_a_stride = next(each for each in BUILT_IN if each.name == name).step_parameter
    scenario = scenario.replace({"algorithm": name, **({"algorithm.alpha": 0.05} if has_a_stride else {})})
    scenario = scenario.replace(self_delay=name == "consensus")
    found = consensim.analyse(scenario)
    if found.kind != "linearised":
        return name, False, 0.0, True
    setup = scenario._setup
    network = Network([setup if found.stable else with_delay(setup, 0)])
    for _ in range(round(25 / found.rate / STEP) if found.stable else STEPS_TO_REST):
        network.advance()
    at_rest = network.cohort.now
    measured = slowest_rate(setup, at_rest) if found.stable else rate_after_a_kick(setup, at_rest)
    error = abs(measured / found.rate - 1)
    if not found.delay_margin:
        return name, True, error, True
    inside, outside = (rate_after_a_kick(with_delay(setup, found.delay_margin + more), at_rest) for more in (0, STEP))
    return name, True, error, inside > 0 > outside


def rate_after_a_kick(setup, at_rest, most_steps=8000):
    """Uses no linearisation and no fit of exponentials: only the line through the peaks of how x's offset moves."""
    networks = started_from(setup, at_rest), started_from(setup, _kicked(setup, at_rest))
    moves = []
    offset = 0
    look = 3 * setup.longest_delay + 20
    while len(moves) < most_steps and (len(moves) < 3 * look or KICK_IS_GONE < max(moves[-look:]) < 100 * KICK):
        for network in networks:
            network.advance()
        before, offset = offset, networks[1].cohort.now.state["x"] - networks[0].cohort.now.state["x"]
        moves.append(np.linalg.norm(offset - before))
    return _rate_of(moves[len(moves) * 2 // 5 : len(moves) - look // 2], setup)


def slowest_rate(setup, at_rest):
    """One kick dies away before the slowest mode stands alone. So what is left of it is magnified, again and again."""
    network = started_from(setup, _kicked(setup, at_rest))
    look = 3 * setup.longest_delay + 20
    joined = []
    for magnified in range(MAGNIFICATIONS + 1):
        moves, faint = [], None
        while len(moves) < look or (max(moves[-look:]) > ROUNDING and len(moves) < MOST_STEPS):
            before = network.cohort.now.state["x"]
            network.advance()
            moves.append(np.linalg.norm(network.cohort.now.state["x"] - before))
            if faint is None and len(moves) >= look and max(moves[-look:]) < FAINT:
                faint, kept = network.state(), len(moves)
        if faint is None:
            return _rate_of(moves[len(moves) // 2 :], setup)
        joined += [move / MAGNIFICATION**magnified for move in moves[:kept]]
        network.resume(_magnified(faint, network.state()))
    return _rate_of(joined[len(joined) // 3 :], setup)


def _magnified(near, rest):
    def widened(values, at_rest):
        return at_rest + MAGNIFICATION * (values - at_rest) if values.dtype.kind == "f" else values

    state, rings = (
        {name: widened(part, getattr(rest.agents, kind)[name]) for name, part in getattr(near.agents, kind).items()}
        for kind in ("state", "rings")
    )
    frames = {name: widened(getattr(near, name), getattr(rest, name)) for name in ("in_flight", "last_held")}
    return replace(near, agents=near.agents._replace(state=state, rings=rings), **frames)


def _kicked(setup, at_rest):
    random = np.random.default_rng(0)
    floats = {name: part for name, part in at_rest.state.items() if name not in setup.algorithm.exact}
    kicks = {name: part * (1 + KICK * random.normal(size=part.shape)) for name, part in floats.items()}
    return at_rest._replace(state=at_rest.state | kicks)


def _rate_of(moves, setup):
    late = np.log(np.maximum(moves, 1e-300))
    steps = np.arange(len(late))
    slope = np.polyfit(steps, late, 1)[0]
    for _ in range(5):  # the peaks are found once the trend is taken out, and then give a better trend
        peaks = [part[(late - slope * steps)[part].argmax()] for part in np.array_split(steps, 4)]
        slope = np.polyfit(peaks, late[peaks], 1)[0]
    return -slope / setup.spec.step_size


def causes(cases=100):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(diagnosed, range(cases)))
    for seed, (cause, named, works) in enumerate(found):
        if cause != named or not works:
            print(f"seed {seed}: {cause} was planted, and {named} is named. The advice works: {works}")
    right = sum(cause == named for cause, named, _ in found)
    row("planted causes that are named", f"{right} of {cases}", "95%", right >= 0.95 * cases)
    failing = sum(not works for *_, works in found)
    row("diagnoses with advice that fails", f"{failing}", "0", not failing)


def rates(cases=200):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(analysed, range(cases)))
    for seed, (name, is_linearised, error, holds) in enumerate(found):
        if not (is_linearised and error <= 0.02 and holds):
            print(f"seed {seed}: {name}, linearised: {is_linearised}, off by {error:.1%}, margin holds: {holds}")
    linearised = [each for each in found if each[1]]
    row("linearised", f"{len(linearised)} of {cases}", "90%", len(linearised) >= 0.9 * cases)
    near = sum(error <= 0.02 for _, _, error, _ in linearised)
    row("of those, rates within 2%", f"{near}", "all", near == len(linearised))
    holding = sum(holds for *_, holds in linearised)
    row("of those, delay margins that hold", f"{holding}", "all", holding == len(linearised))


def speed(repeats=3):
    """Times whole commands, without their reports."""
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large.toml")
        graph = {"generator": "random", "size": 100, "degree": 4, "undirected": True}
        consensim.Scenario(graph, "norm(s - i / 100)^2 / 200", dimension=2, delay=0.5).save(large)
        for scenario, most in (("nonconvex", 3), (str(large), 20)):
            run = ("run", scenario, "--engine", "batch", "--no-report", "--no-diagnosis")
            pairs = [(seconds_of("analyse", scenario, "--no-report"), seconds_of(*run)) for _ in range(repeats)]
            analysing, running = map(median, zip(*pairs, strict=True))
            measured = f"{analysing:.1f} s: {analysing / running:.1f}× a run"
            row(f"`analyse` of {Path(scenario).stem}", measured, f"{most}×", analysing <= most * running)
    whole = _seconds_running()
    for delay in (0.2, 0.63, 2):
        extra = median(
            _seconds_running(delay=delay) - _seconds_running(delay=delay, diagnosis=False) for _ in range(repeats)
        )
        row(f"a diagnosis under the delay {delay}", f"{extra:.1f} s", "5 s", extra <= max(5, 3 * whole))


def _seconds_running(**keywords):
    began = time.perf_counter()
    consensim.run("nonconvex", engine="batch", **keywords)
    return time.perf_counter() - began


def table():
    ring = consensim.Scenario(RING, "i * (s - i)^2", dimension=1)
    for algorithm in BUILT_IN:
        found = consensim.analyse(ring if algorithm.name in ON_TWO_WAY_LINKS else "nonconvex", algorithm=algorithm.name)
        keys = ("kind", "rate", "delay_margin", "delay_searched", "step_limit", "neutral_modes")
        print(algorithm.name, *(found.summary[key] for key in keys), sep=" | ", flush=True)


if __name__ == "__main__":
    {"causes": causes, "rates": rates, "speed": speed, "table": table}[sys.argv[1]](*map(int, sys.argv[2:]))
