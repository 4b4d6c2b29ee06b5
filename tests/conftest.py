import os

import pytest
from hypothesis import settings
from support.brokers import OwnBroker
from support.needs import needs

import consensim
from agent.algorithms import ALGORITHMS
from agent.costs import COSTS
from agent.links.effects import EFFECTS
from agent.plants import PLANTS
from scenarios.metrics import METRICS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def forget_plugins():
    before = [(registry, dict(registry)) for registry in (ALGORITHMS, COSTS, EFFECTS, METRICS, PLANTS)]
    yield
    for registry, content in before:
        registry.clear()
        registry.update(content)


@pytest.fixture(autouse=True)
def diagnose_only_when_asked(request, monkeypatch):
    """Most tests' runs are too short to converge, and a diagnosis of each would take seconds."""
    if not request.node.get_closest_marker("diagnosing"):
        for function in (consensim.run, consensim.stress):
            monkeypatch.setitem(function.__kwdefaults__, "diagnosis", False)


@pytest.fixture(params=["embedded", "mosquitto"])
def broker_kind(request):
    if request.param == "mosquitto":
        needs("mosquitto")
    return request.param


@pytest.fixture
def own_broker(tmp_path):
    """A Mosquitto of the test's own, not yet started."""
    needs("mosquitto")
    broker = OwnBroker(tmp_path / "mosquitto")
    yield broker
    broker.kill()
