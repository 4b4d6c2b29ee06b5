"""Grids as they are published, total costs, and limits on a total."""

import pytest
from support.expected import assert_close, batch

import consensim

CASE = """function mpc = islet
%ISLET  Made up. mpc.bus = [ 9 9 9 ];
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.gen(1, 9) = 0;
%}
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;  % the slack bus
\t20, 2, 30, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9
\t35\t1\t70\t0\t0\t0 ...
\t\t1\t1\t0\t230\t1\t1.1\t0.9;
\t40\t4\t500\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
];
mpc.gen = [
\t10\t0\t0\tInf\t-Inf\t1\t100\t1\t200\t0;
\t10\t0\t0\t99\t-99\t1\t100\t0\t200\t0;
\t20\t0\t0\t99\t-99\t1\t100\t1\t200\t0;
\t35\t0\t0\t99\t-99\t1\t100\t1\t15\t0;
];
mpc.branch = [
\t10\t20\t0\t0.1\t0\t250\t250\t250\t0\t0\t1\t-360\t360;
\t20\t35\t0\t0.1\t0\t250\t250\t250\t0\t0\t1\t-360\t360;
\t10\t35\t0\t0.1\t0\t250\t250\t250\t0\t0\t0\t-360\t360;
\t35\t40\t0\t0.1\t0\t250\t250\t250\t0\t0\t1\t-360\t360;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.05\t10\t100\t0;
\t1\t0\t0\t2\t0\t0\t200\t1;
\t2\t0\t0\t4\t0\t0.1\t8\t0;
\t2\t0\t0\t2\t3\t7\t0\t0;
];
mpc.bus_name = { 'A 50% bus'; 'bus = 2'; 'C'; 'D' };
"""
TABLE = "Unit,Pmin (MW),P_max [MW],a,b,constant\n1,100,500,0.002,8,400\n2,50,300,0.004,7,250\n3,20,150,0.005,9,100\n"


def case(tmp_path, text=CASE, encoding="utf-8", **keys):
    (path := tmp_path / "islet.m").write_text(text, encoding=encoding)
    return consensim.Scenario(str(path), {"kind": "dispatch", "data": str(path), **keys}, algorithm="newton")


def table(tmp_path, text=TABLE, **keys):
    (path := tmp_path / "units.csv").write_text(text)
    cost = {"kind": "dispatch", "data": str(path), **keys}
    return consensim.Scenario({"generator": "ring", "size": 3}, cost, algorithm="newton")


@pytest.mark.parametrize(("text", "encoding"), [(CASE, "utf-8"), (CASE.replace("\n", "\r\n"), "utf-16")])
def test_a_matpower_case_is_a_graph_and_a_dispatch(tmp_path, text, encoding):
    """The linear unit makes its 15. At the price 15, the others make (15 − 10) / 0.1 and (15 − 8) / 0.2."""
    found = consensim.check(case(tmp_path, text, encoding))
    assert (found.agents, found.links) == (["10", "20", "35"], 4)
    assert_close([*found.optimum, *found.optimal_outputs.values()], [15, 50, 35, 15], 1e-9)
    assert found.optimal_total_cost == pytest.approx((125 + 500 + 100) + (122.5 + 280) + (45 + 7))
    for words in ("limits and losses", "1 unit left out", "2 lines left out", "1 isolated node"):
        assert words in " ".join(found.warnings)


def test_a_run_gives_the_total_cost(tmp_path):
    summary = batch(case(tmp_path), until_settled=True).summary
    assert_close([summary["total_cost"], summary["optimal_total_cost"]], [1179.5, 1179.5], 1e-2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mpc.gencost", "mpc.other", "no costs"),
        ("\t2\t0\t0\t3\t0.05", "\t1\t0\t0\t2\t0.05", "row 28: the cost is piecewise linear"),
        ("4\t0\t0.1", "4\t1\t0.1", "row 30: the cost is cubic or higher"),
        ("mpc.bus_name", "mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;\nx", "row 33: the case computes"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nx", "row 33: the case computes"),
        ("];\nmpc.gen =", "] * 2;\nmpc.gen =", "row 8: the case computes"),
        ("35\t1\t70", "35\t1\t140/2", "'140/2' is no number"),
        ("\t20\t35", "\t20\t36", "row 23: there is no bus 36"),
        ("\t40\t4", "\t35\t4", "row 13: the bus 35 .* comes twice"),
        ("\t15\t0;", "\t15;", "row 19: it has 9 numbers"),
        ("\t2\t0\t0\t2\t3\t7\t0\t0;\n", "", "gencost has 3 rows"),
    ],
)
def test_a_case_that_cannot_be_read_whole_is_refused(tmp_path, old, new, cause):
    with pytest.raises(consensim.InputError, match=f"islet.m: .*{cause}"):
        consensim.check(case(tmp_path, CASE.replace(old, new)))


def test_a_table_as_papers_print_it(tmp_path):
    found = consensim.check(table(tmp_path, demand=600))
    price = (600 + 8 / 0.004 + 7 / 0.008 + 9 / 0.01) / (1 / 0.004 + 1 / 0.008 + 1 / 0.01)
    units = [(0.002, 8, 400), (0.004, 7, 250), (0.005, 9, 100)]
    assert_close(found.optimum, [price], 1e-9)
    assert found.optimal_total_cost == pytest.approx(sum((price**2 - b**2) / (4 * a) + c for a, b, c in units))
    assert not found.warnings


def test_the_demand_is_given_just_once(tmp_path):
    with pytest.raises(consensim.InputError, match=r"no column 'demand'.*demand = 600"):
        consensim.check(table(tmp_path))
    for build, text in ((table, TABLE.replace("constant", "Load (MW)")), (case, CASE)):
        with pytest.raises(consensim.InputError, match="column of demands, and the cost's table gives demand = 600"):
            build(tmp_path, text, demand=600)


@pytest.mark.parametrize(("limit", "price", "output"), [(2, -4, 2), (4.5, 0, 4), (100, 0, 4)])
@pytest.mark.slow
def test_a_limit_on_the_total_of_an_allocation(limit, price, output):
    cost = {"kind": "allocation", "cost": "(p - 4)^2", "demand": limit, "lower": 0, "upper": 5}
    scenario = consensim.Scenario({"generator": "ring", "size": 3}, cost, constraint="s <= 0")
    summary = batch(scenario, algorithm="newton", duration=5).summary
    assert summary["status"] == "converged"
    assert_close([*summary["estimate"], *summary["agents"]["2"]["output"]], [price, output], 1e-6)
    assert summary["total_cost"] == pytest.approx(3 * (output - 4) ** 2, abs=1e-5)


def test_a_limit_below_the_least_total_is_still_refused():
    cost = {"kind": "allocation", "cost": "p^2", "demand": 1, "lower": 2}
    with pytest.raises(consensim.InputError, match="cannot meet the demand of 3"):
        consensim.Scenario({"generator": "ring", "size": 3}, cost, constraint="s <= 0")
