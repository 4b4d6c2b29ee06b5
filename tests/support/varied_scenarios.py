"""Short scenarios that between them have every kind of fault, algorithm and cost."""

import numpy as np

import consensim

STEP = 0.01
EDGES = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "4 <-> 1", "1 <-> 3"]
TRIGGER = {"threshold": 0.05, "decay": 0.5, "heartbeat": 0.1}
CRASH = {"crash": 2, "at": 0.3, "until": 0.5}
FAULTS = {
    "clean": {},
    "delay": {"delay": 0.04},
    "jitter": {"delay": 0.03, "jitter": 0.02, "distribution": "pareto"},
    "bursts": {"loss": 0.3, "burst": 3},
    "varying": {"delay": "0.03 + 0.02 * sin(9 * t)", "loss": "0.2 * t"},
    "noise": {"noise": 0.001, "quantum": 0.0005, "delay": 0.02},
    "bandwidth": {"bandwidth": 20_000},
    "self-delay": {"self_delay": True, "delay": 0.03, "loss": 0.2},
    "outage": {"events": [{"link": "1 -> 2", "down": True, "at": 0.4, "until": 0.5, "every": 0.3}]},
    "absence": {"events": [{"link": "3 <-> 4", "absent": True, "at": 0.3, "until": 0.7}]},
    "crash": {"events": [CRASH, {"crash": 4, "at": 0.9}], "delay": 0.03, "algorithm.patience": 0.15},
    "attack": {"events": [{"attack": 3, "sends": "x + sin(t)", "to": 1, "at": 0.2, "until": 0.6}], "delay": 0.02},
    "pace": {"agents.3.pace": 0.6},
    "trigger": {"trigger": TRIGGER, "events": [CRASH], "delay": 0.02, "loss": 0.1, "bandwidth": 40_000},
}
ALGORITHMS = (
    "adaptive", "robust", "newton", "kia", "zhu", "li", "frost", "push-pull", "push-diging", "dgd", "extra",
    "asy-sonata", "gradient-tracking", "diffusion", "consensus", "trimmed-mean",
)  # fmt: skip
_ROWS = np.random.RandomState(0).normal(size=(23, 2))
COSTS = {
    "huber": {"problem.cost": {"kind": "huber", "data": _ROWS}},
    "least-squares": {"problem.cost": {"kind": "least-squares", "data": _ROWS, "target": _ROWS[::-1, 0], "ridge": 1}},
    "logistic": {"problem.cost": {"kind": "logistic", "data": _ROWS, "target": _ROWS[::-1, 0] > 0}},
    "quadratic": {"problem.cost": {"kind": "quadratic", "Q": [[2, 1], [1, 3]], "q": [1, -1]}},
    "average": {"problem.cost": {"kind": "average"}},
    "allocation": {"problem.cost": {"kind": "allocation", "cost": "i * norm(p)^2", "demand": [1, 2]}},
    "moving": {"problem.cost": "norm(s - i * sin(t))^2"},
    "constrained": {"constraint": "norm(s) <= 1", "agents.2.constraint": "s1 + s2 <= 0.5", "l1": 0.3},
}


def small(settings=None, **common):
    """Four agents on two-way links, for 120 steps."""
    cost = "norm(s - [i, -1])^2 / 4 + sin(s1) / 8"
    scenario = consensim.Scenario(EDGES, cost, dimension=2, x0={"uniform": [-1, 1]}, duration=1.2, step=STEP)
    return scenario.replace(settings, **common)


def golden_cases():
    """Each by its name, as a function that builds it."""
    cases = {}
    for algorithm in ALGORITHMS:
        everything = algorithm in ("adaptive", "robust", "newton", "dgd")
        for fault in FAULTS if everything else ("clean", "bursts", "crash", "trigger"):
            cases[f"{algorithm}, {fault}"] = FAULTS[fault] | {"algorithm": algorithm}
    for algorithm in ("adaptive", "newton"):
        cases |= {f"{algorithm}, {name} cost": keys | {"algorithm": algorithm} for name, keys in COSTS.items()}
    builders = {name: lambda keys=keys: small(keys) for name, keys in cases.items()}
    return builders | {
        "adaptive, dispatch": lambda: consensim.Scenario.load("dispatch", algorithm="adaptive", duration=1)
    }


def fingerprint(result):
    """The estimates at three times, and what each link carried."""
    x = result.x[[len(result.x) // 3, len(result.x) // 2, -1]]
    counts = [[link["sent"], link["lost"], link["numbers_sent"], link["mean_age"]] for link in result.summary["links"]]
    return [float(f"{number:.13g}") for number in (*np.nan_to_num(x).ravel(), *np.sum(counts, axis=0))]


def at_random(seed, *, trigger=True):
    """With some of the faults, which may begin at t = 0."""
    random = np.random.default_rng(seed)

    def link():
        return str(random.choice(EDGES)).replace("<->", "->")

    def window():
        start = random.choice([0, random.uniform(0, 0.8)])
        ends = {"until": start + random.uniform(0.02, 0.3)}
        return {"at": start, **ends, **({"every": 0.4} if random.random() < 0.3 else {})}

    algorithm = str(random.choice(["adaptive", "robust", "newton", "dgd", "consensus"]))
    events = [
        {"crash": int(random.integers(1, 3)), **window()},
        {"link": link(), "down": True, **window()},
        {"link": link(), "absent": True, **window()},
        {"link": "*", "bandwidth": random.uniform(5e3, 5e4), **window()},
        {"attack": 4, "sends": "x / 2", **window()},
    ]
    settings = {
        "delay": random.uniform(0, 0.05),
        "jitter": random.uniform(0, 0.03),
        "loss": random.uniform(0, 0.4),
        "noise": 1e-3,
        "bandwidth": random.uniform(1e4, 1e5),
        "self_delay": True,
        "agents.3.pace": 0.7,
        "algorithm.patience": 0.2,
        "trigger": TRIGGER,
    }
    chosen = {key: value for key, value in settings.items() if random.random() < 0.5 and (trigger or key != "trigger")}
    return small(chosen, algorithm=algorithm, seed=seed, events=[each for each in events if random.random() < 0.5])
