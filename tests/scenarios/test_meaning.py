"""Tables mean what they say: columns go by name, units are used, and what could mean two things is refused."""

from pathlib import Path

import numpy as np
import pytest
from support.expected import CASES, assert_close, batch, final

import consensim

PAIR = ["1 <-> 2"]
ROWS = [(2, 10), (4, 21), (3, 14), (5, 26), (7, 33), (6, 31)]
SLOPE = sum(x * y for x, y in ROWS) / sum(x * x for x, _ in ROWS)


def load(case, settings=None):
    return consensim.Scenario.load(CASES / f"files/{case}.toml", settings)


def delays(scenario):
    return [link["delay"] for link in consensim.check(scenario).link_settings]


def optimum_of(text, kind="least-squares", **keys):
    Path("rows.csv").write_text(text)
    scenario = consensim.Scenario(PAIR, {"kind": kind, "data": "rows.csv", **keys}, algorithm="newton")
    return consensim.check(scenario).optimum


@pytest.mark.parametrize(
    ("case", "optimum"),
    [("column-order", [2, 5]), ("all-saints", [239 / 38]), ("mixed-units", [8.02]), ("swapped-terms", [16])],
)
def test_cases_with_one_right_optimum(case, optimum):
    assert_close(consensim.check(load(case)).optimum, optimum, 1e-9)


def test_the_units_say_which_term_of_a_generator_is_which():
    assert_close(final(batch(load("swapped-terms"), duration=5).summary, "output").ravel(), [60, 40], 1e-4)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("bare-latency", "'latency_ms' or 'latency_s'"),
        ("id-column", r'drop = \["id"\], or list it with the others under features'),
        ("no-header", "graph.units"),
        ("too-much-data", "past the limit of 8 GiB"),
    ],
)
def test_cases_that_are_refused(case, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.check(load(case))


def test_a_unit_in_a_heading_draws_no_warning():
    scenario = load("stated-seconds")
    assert sorted(delays(scenario)) == [0.8, 1.9, 3]
    assert not any("milliseconds" in warning for warning in consensim.check(scenario).warnings)


@pytest.mark.parametrize("case", ["degrees", "hemispheres"])
def test_degrees_give_distances_over_the_earth(case):
    assert_close(delays(load(case)), 0.111, 5e-4)


def placed(text, **keys):
    Path("places.csv").write_text(text)
    settings = {"graph": {"positions": "places.csv", **keys}, "links.delay": "d / 1e6"}
    return consensim.Scenario(PAIR, "(s - i)^2", dimension=1, settings=settings)


def test_coordinates_with_no_unit_are_metres_only_where_degrees_make_no_sense():
    towns = "id,x,y\na,7.5,47\nb,7.5,48\n"
    with pytest.raises(consensim.InputError, match=r"graph\.units"):
        placed(towns, range="200 km")
    assert_close(delays(placed(towns, range="200 km", units="degrees")), 0.111, 5e-4)
    assert_close(delays(placed(towns, range="200 km", units="km")), 0.001, 1e-12)
    assert_close(delays(placed("id,x,y\na,0,0\nb,12,5\n", range="20 m")), 13e-6, 1e-12)


def test_places_in_different_utm_zones_are_refused():
    with pytest.raises(consensim.InputError, match="zone"):
        placed("id,easting,northing,zone\na,500000,5200000,32\nb,500010,5200000,33\n", range="1000 km")


@pytest.mark.parametrize("label", ["Total", "All Saints", "Sum City", "Mean", "Summe"])
def test_no_row_is_dropped_for_its_label_alone(label):
    names = ["a", "b", "c", "d", "e", label]
    text = "place,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in zip(names, ROWS, strict=True))
    assert_close(optimum_of(text, target="y", drop=["place"]), [SLOPE], 1e-12)


@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("label", ["Total", "Razem", "合计", ""])
def test_a_row_of_sums_is_never_fitted(label, at):
    lines = [f"{name},{x},{y}\n" for name, (x, y) in zip("abcdef", ROWS, strict=True)]
    lines.insert(at, f"{label},27,135\n")
    assert_close(optimum_of("place,x,y\n" + "".join(lines), target="y", drop=["place"]), [SLOPE], 1e-12)


def test_nor_is_a_total_that_takes_in_a_subtotal():
    lines = "".join(f"{name},{x},{y}\n" for name, (x, y) in zip("abcdef", ROWS, strict=True))
    text = f"place,x,y\n{lines}Subtotal,27,135\nTotal,54,270\n"
    assert_close(optimum_of(text, target="y", drop=["place"]), [SLOPE], 1e-12)


def test_a_row_that_may_be_a_sum_by_chance_is_settled_by_a_key():
    text = "y\n1\n2\n3\n6\n"
    with pytest.raises(consensim.InputError, match=r'row 5 .*totals = "skip" or totals = "keep"'):
        optimum_of(text, "huber", threshold=99)
    assert_close(optimum_of(text, "huber", threshold=99, totals="keep"), [3], 1e-9)
    assert_close(optimum_of(text, "huber", threshold=99, totals="skip"), [2], 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_columns_are_matched_by_name_in_any_order(seed):
    random = np.random.RandomState(seed)
    names = np.array(["load", "temp", "wind", "heat"])
    costs = {}
    for agent in (1, 2):
        features = random.normal(size=(5, 3))
        order = random.permutation(4) if agent == 2 else np.arange(4)
        table = np.column_stack([features, features @ [2, 5, -1]])[:, order]
        np.savetxt(f"{agent}.csv", table, delimiter=",", header=",".join(names[order]).title(), comments="")
        costs[agent] = {"kind": "least-squares", "data": f"{agent}.csv", "target": "heat"}
    assert_close(consensim.check(consensim.Scenario(PAIR, costs=costs)).optimum, [2, 5, -1], 1e-9)


def test_columns_of_other_names_are_refused():
    Path("1.csv").write_text("load,temp,heat\n1,0,2\n0,1,5\n")
    Path("2.csv").write_text("load,wind,heat\n1,0,2\n0,1,5\n")
    costs = {agent: {"kind": "least-squares", "data": f"{agent}.csv", "target": "heat"} for agent in (1, 2)}
    with pytest.raises(consensim.InputError, match=r"wind.*features"):
        consensim.Scenario(PAIR, costs=costs)


def test_an_index_that_is_measured_is_a_feature():
    assert_close(optimum_of("heat index,y\n1.5,3\n2.5,5\n", target="y"), [2], 1e-12)
    assert_close(optimum_of("UV index,y\n1,2\n4,8\n", target="y", features=["UV index"]), [2], 1e-12)
