"""Files that could be misread are read rightly, or refused, and whatever is left out or guessed draws a warning."""

import re
from pathlib import Path

import pytest
from support.expected import CASES, assert_close, batch, final

import consensim

PAIR = ["1 <-> 2"]


def load(case, settings=None):
    return consensim.Scenario.load(CASES / f"{case}.toml", settings)


def links(scenario, setting="weight"):
    return {f"{link['source']}>{link['target']}": link[setting] for link in consensim.check(scenario).link_settings}


def graph(text, name="graph.txt", **keys):
    Path(name).write_text(text)
    return consensim.Scenario(name, "s1^2", dimension=1, settings={f"graph.{key}": keys[key] for key in keys})


def fit(text, **keys):
    Path("rows.csv").write_text(text)
    return consensim.check(
        consensim.Scenario(PAIR, {"kind": "least-squares", "data": "rows.csv", "target": "y", **keys})
    )


def warns(subject, words):
    return any(words in warning for warning in subject.warnings)


@pytest.mark.parametrize(
    ("case", "settings", "optimum", "warning"),
    [
        ("total-row", {}, [0.01997674, 20.0358566], "1 row skipped as totals: row 8"),
        ("true-false", {}, [2, 5, 0], None),
        ("words-with-digit", {}, [2, 0], "column 2 (place) holds no numbers"),
        ("empty-cells", {"problem.cost.missing": "skip"}, [2, 0, 1], "2 rows skipped as incomplete: row 3, 5"),
        ("thousands-dot", {"problem.cost.decimal": ","}, [0.02, 20], None),
    ],
)
def test_data_cases(case, settings, optimum, warning):
    scenario = load(f"files/{case}", settings)
    assert consensim.check(scenario).optimum == pytest.approx(optimum, rel=2e-3, abs=1e-9)
    assert warns(scenario, warning) if warning else not scenario.warnings


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("files/thousands-dot", r"row 5, column 1 \(load\): '1.200' is ambiguous.*1.2 or 1200.*decimal = "),
        ("files/empty-cells", r'row 3, column 2 \(w\): the cell is empty. In all, 2 rows of 6.*missing = "skip"'),
        ("files/igraph", "LGL format, which is not read"),
        ("files/letter-case", "'ROOF' and 'roof' differ only in letter case"),
        ("answers/dispatch-abc", r'the column c .*drop = \["c"\].*rename c to a'),
        ("answers/labels-differ", r"exactly two values over all the agents' rows, and this has 3 \(0, 1, 2\)"),
    ],
)
def test_refused_cases(case, message):
    with pytest.raises(consensim.InputError, match=message) as refusal:
        load(case)
    assert "graph.undirected" not in str(refusal.value)


@pytest.mark.parametrize(
    ("case", "setting", "expected", "warning"),
    [
        ("latency-min", "delay", {"a>b": 0.012, "b>a": 0.012}, "latency_min_s (2), latency_max_s (2)"),
        ("nx-type", "weight", {"a>b": 1, "b>c": 1, "c>a": 1}, "type (3)"),
        ("two-networks", "weight", {"a>b": 1, "b>c": 1, "c>a": 1}, "only the first of its 2 networks"),
        ("gephi", "weight", {"0>1": 5, "1>2": 1, "2>0": 1}, "creator"),
        ("gephi-named", "weight", {"a>b": 5, "b>c": 1, "c>a": 1}, "creator"),
        ("gephi-mixed", "weight", {"1>2": 1, "2>3": 1, "3>1": 1, "1>3": 1}, "creator"),
        ("gephi-names", "weight", {"NewYork>LA": 1, "LA>n2": 1e-4, "n2>NewYork": 1}, "creator"),
        ("igraph-delay", "delay", {"a>b": 0.005, "b>c": 0.006, "c>a": 0.007}, None),
        ("graph-tool", "weight", {"n0>n1": 1.5, "n1>n0": 1}, None),
        ("fortran", "weight", {"2>1": 150, "1>2": 0.2}, "row i holds"),
        ("labels-last", "weight", {"c>a": 1, "a>b": 1, "b>c": 1}, "row i holds"),
    ],
)
def test_graph_cases(case, setting, expected, warning):
    scenario = load(f"files/{case}")
    assert links(scenario, setting) == expected
    assert warns(scenario, warning) if warning else not scenario.warnings


def test_a_flexible_load_takes_part_in_a_dispatch():
    result = batch(load("answers/dispatch-load"))
    assert_close(result.optimum, 13.6, 1e-9)
    assert_close(final(result.summary, "output"), [180, 0, -80], 1e-2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("agent,demand,a,b,min\n1,5,1,1,0\n2,5,1,1,0\n", "no column 'max'. The cost needs demand, a, b, min, max"),
        ("agent,demand,a,b,min,max\n1,5,1,1,0,\n2,5,1,1,0,\n", r"\(max\): the cell is empty.*Fill them in\.$"),
    ],
)
def test_a_column_that_dispatch_needs_can_only_be_supplied(table, message):
    Path("grid.csv").write_text(table)
    with pytest.raises(consensim.InputError, match=message):
        consensim.Scenario(PAIR, {"kind": "dispatch", "data": "grid.csv"}, algorithm="newton")


def test_drop_is_advised_only_for_a_column_that_can_be_dropped():
    for target_or_owner_empty in ("agent,u,y\n1,1,\n2,2,\n", "agent,u,y\n,1,2\n,2,4\n"):
        with pytest.raises(consensim.InputError, match=r"Every row has such a gap. Fill them in\.$"):
            fit(target_or_owner_empty)
    feature_empty = "agent,u,v,y\n1,1,,2\n2,2,,4\n"
    with pytest.raises(consensim.InputError, match="leave the column out with drop"):
        fit(feature_empty, features=["u", "v"])
    assert_close(fit(feature_empty, features=["u", "v"], drop=["v"]).optimum, 2, 1e-9)


def test_the_ways_out_of_a_column_c():
    # With the constant dropped, all three run between their limits: Σ (price − b) / 2a = 850.
    a, b = (0.002, 0.003, 0.005), (8, 7.8, 8.1)
    price = (850 + sum(bi / (2 * ai) for ai, bi in zip(a, b, strict=True))) / sum(1 / (2 * ai) for ai in a)
    text = (CASES / "answers/dispatch-abc.csv").read_text()
    for header, keys in (("c,b,a", {"drop": ["c"]}), ("fixed,b,a", {})):
        Path("grid.csv").write_text(text.replace("a,b,c", header))
        scenario = load(
            "answers/dispatch-abc", {"problem.cost": {"kind": "dispatch", "data": Path("grid.csv").resolve(), **keys}}
        )
        assert_close(consensim.check(scenario).optimum, price, 1e-9)
        assert warns(scenario, "1 column not used: fixed") == (not keys)


def test_labels_are_decided_over_all_the_agents_files():
    agents = load("answers/one-class-each")._setup.agents
    assert [agent.cost.arguments["target"].tolist() for agent in agents] == [[-1, -1], [1, 1]]
    named = load("answers/labels-differ", {"agents.1.cost.positive": 1, "agents.2.cost.positive": 2})
    assert [agent.cost.arguments["target"].tolist() for agent in named._setup.agents] == [[-1, 1, -1]] * 2
    with pytest.raises(consensim.InputError, match="Set positive for every agent"):
        load("answers/one-class-each", {"agents.1.cost.positive": "cat"})


ROWS = "a,1,3\nb,2,5\nc,4,9\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"site,x,y\n{ROWS}Grand total,7,17\n", "skipped as totals"),
        (f"site,x,y\nSUM:,7,17\n{ROWS}", "skipped as totals"),
        (f"site,x,y\n{ROWS},7,17\n", "skipped as totals"),
        (f"site,x,y\n{ROWS}Average,2.33,5.67\n", "skipped as totals"),
        (
            "site,x,y\na,1,3\nb,2,5\nSubtotal,3,8\nc,4,9\nd,5,11\nSubtotal,9,20\nTotal,12,28\n",
            "3 rows skipped as totals",
        ),
        ("x,y\n1,3\n2,5\n4,9\n5,11\n7,15\n19,43\n", "skipped as totals"),
        ("agent,x,y\n1,1,3\n2,2,5\n1,4,9\nTotal,7,17\n", "skipped as totals"),
        (f"site,x,y\n{ROWS}Razem,7,17\nŚrednia,2.33,5.67\n", "2 rows skipped as totals"),
        ("site,x,y\na,1,3\nb,2,5\n小计,3,8\nc,4,9\nd,5,11\n小计,9,20\n", "2 rows skipped as totals"),
        ("day,x,y\n2026-01-05,1,3\n2026-01-06,2,5\n2026-01-07,4,9\n", "holds dates or times"),
        ("day;x;y\n05.01.2026;1;3\n06.01.2026;2;5\n07.01.2026;4;9\n", "holds dates or times"),
        ("x;y\n1.000;2.001\n2.000;4.001\n1.000.000;2.000.001\n", None),
        ("x;y\n1.500;4.000\n2.25;5.500\n3;7\n", None),
    ],
)
def test_relatives_of_the_data_cases_give_the_line_through_their_rows(text, warning):
    found = fit(text, intercept=True)
    assert_close(found.optimum, [2, 1], 1e-6)
    assert warns(found, warning) if warning else found.rows == 3


@pytest.mark.parametrize("cells", [("5 kg", "6 kg", "7 kg"), ("$5", "$6", "$7"), ("5", "six", "7")])
def test_amounts_are_refused_and_not_left_out_as_words(cells):
    with pytest.raises(consensim.InputError, match=r"column 2 \(w\).* is not a number"):
        fit("x,w,y\n" + "".join(f"{row},{cell},{row}\n" for row, cell in enumerate(cells)))


def test_only_gaps_in_the_columns_in_use_count():
    assert fit("x,w,y\n1,,2\n2,?,4\n3,1,NaN\n", features=["x"], missing="skip").rows == 2


def test_a_gap_in_the_target_takes_its_whole_row_out():
    assert fit("x,w,y\n1,0,2\n5,5,NA\n0,1,3\n1,1,5\n", missing="skip").optimum == pytest.approx([2, 3])


def test_na_as_a_label_is_refused():
    text = "x,y\n1,cat\n2,dog\n3,NA\n0,dog\n"
    with pytest.raises(consensim.InputError, match=r"row 4, .*'NA' may mark a missing label.*missing = "):
        fit(text, kind="logistic", positive="cat", ridge=1)
    assert fit(text, kind="logistic", missing="skip", ridge=1).rows == 3


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [("delay (min)", 120), ("avg_latency_ms", 0.002), ("latencyavgms", 0.002), ("Mean delay [ms]", 0.002)],
)
def test_headings_of_delays(heading, seconds):
    assert set(links(graph(f"source,target,{heading}\na,b,2\nb,a,2\n"), "delay").values()) == {seconds}


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (
            "id,a,b,c,note\na,0,0,1,x\nb,2,0,0,y\nc,0,3,0,\n",
            {"c>a": 1, "a>b": 2, "b>c": 3},
            "no row has that name: note",
        ),
        (",a,b,c,Total\na,0,0,1,1\nb,2,0,0,2\nc,0,3,0,3\nTotal,2,3,1,6\n", {"c>a": 1, "a>b": 2, "b>c": 3}, "as totals"),
        ("a b 2\nb a 3\n", {"a>b": 2, "b>a": 3}, "the third column was read as the weight"),
        ("source,target\nroof,Roof\nRoof,roof\n", {"roof>Roof": 1, "Roof>roof": 1}, "count as two agents"),
        (
            "graph [ node [ id 007 ] node [ id a-b ] edge [ source 007 target a-b ] ]",
            {"007>a-b": 1, "a-b>007": 1},
            None,
        ),
        (
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 2 target 1 directed 1 weight 2 ] "
            "edge [ source 1 target 2 directed 1 ] ]",
            {"2>1": 2, "1>2": 1},
            None,
        ),
        (
            '{"options": {"type": "mixed"}, "edges": [{"source": 1, "target": 2, "undirected": true}, '
            '{"source": 2, "target": 3}, {"source": 3, "target": 1}]}',
            {"1>2": 1, "2>1": 1, "2>3": 1, "3>1": 1},
            None,
        ),
        (
            '<graphml><graph><edge source="a" target="b" weight="2"/></graph></graphml>',
            {"a>b": 2, "b>a": 2},
            "both ways",
        ),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1,5\n2 1 2\n", {"2>1": 1.5, "1>2": 2}, "row i"),
        ("*Vertices 2\n*Arcs :1\n1 2\n*Arcs :2\n2 1\n", {"1>2": 1, "2>1": 1}, "2 relations were read as one"),
        ("*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n2\n", {"1>2": 1, "2>1": 1}, "2 rows skipped"),
        ("# ring\n# of\n# two\n1 2\n2 1\n", {"1>2": 1, "2>1": 1}, "3 rows skipped"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_relatives_of_the_graph_cases(text, expected, warning):
    scenario = graph(text)
    assert links(scenario) == expected
    assert warns(scenario, warning) if warning else not scenario.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,delay_min\na,b,1\nb,a,1\n", "call it 'delay (minutes)'"),
        ("source,target,latency_min,latency_max\na,b,1,2\nb,a,1,2\n", "there is no average beside it"),
        ((CASES / "files/igraph.lgl").read_text(), "LGL"),
        ("c a ring\np edge 2 2\ne 1 2\ne 2 1\n", "DIMACS"),
        ("1 a\n2 b\n#\n1 2\n2 1\n", "Trivial Graph Format"),
        ("source,target\n1,2\n2,01\n", "differ only in how the number is written"),
        (
            "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 2 1.5\n2 1 2\n",
            "row 3: '1 2 1.5' is not an entry",
        ),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 2\n1 2 5\n2 1 2\n", "row 3: '1 2 5' is not an entry"),
        ('<graphml><graph edgedefault="oneway"><edge source="a" target="b"/></graph></graphml>', "is no direction"),
    ],
    ids=lambda value: value[:24],
)
def test_graphs_that_would_be_misread_are_refused(text, message):
    with pytest.raises(consensim.InputError, match=re.escape(message)):
        graph(text)
