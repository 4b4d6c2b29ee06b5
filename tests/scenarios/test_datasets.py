"""Data as other tools save it, and the keys that choose from it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler
from support.expected import CASES, assert_close, outside

import consensim

PAIR = ["1 <-> 2"]
CROPS = "id,Rain,sun,one,kind,crop\n1,1,7,1,rye,2\n2,2,3,1,oat,3\n3,4,5,1,rye,9\n4,3,1,1,corn,4\n"


def fit(data, kind="least-squares", **keys):
    if isinstance(data, str) and "\n" in data:
        Path("rows.csv").write_text(data)
        data = "rows.csv"
    return consensim.Scenario(PAIR, {"kind": kind, "data": data, **keys})


def rows_of(scenario, key="data"):
    """In the file's order, undoing the deal."""
    parts = [agent.cost.arguments[key] for agent in scenario._setup.agents]
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]))
    whole[::2], whole[1::2] = parts
    return whole


@pytest.mark.parametrize(
    ("case", "shape", "optimum", "warning"),
    [
        ("index-filtered", (4, 1), [1.99], "1 column skipped"),
        ("index-r", (4, 1), [1.99], "1 column skipped"),
        ("r-table", (3, 1), [28.5 / 14], "1 column skipped"),
        ("numbered-header", (4, 2), [2, 3], "numbers the columns"),
        ("count-line", (4, 4), None, "a line of counts"),
        ("tab-then-name", (3, 2), None, "column 4 holds no numbers"),
        ("sparse", (4, 3), None, ""),
    ],
)
def test_cases(case, shape, optimum, warning):
    scenario = consensim.Scenario.load(CASES / f"files/{case}.toml")
    assert rows_of(scenario).shape == shape
    assert [warning in text for text in scenario.warnings] == ([True] if warning else [])
    if optimum:
        assert_close(consensim.check(scenario).optimum, optimum, 1e-9)


@settings(max_examples=20)
@given(st.integers(4, 9), st.integers(1, 4), st.integers(0, 999))
def test_a_random_table_reads_back_from_numpy_pandas_and_scikit_learn(rows, columns, seed):
    random = np.random.default_rng(seed)
    table = random.normal(size=(rows, columns + 1)) * 10.0 ** random.integers(-6, 7, columns + 1)
    named = pd.DataFrame(table, np.sort(random.choice(99, rows, replace=False)), [*"abcd"[:columns], "y"])
    for write, target in [
        (lambda path: np.savetxt(path, table), columns + 1),
        (lambda path: np.savetxt(path, table, header=" ".join(named)), "y"),
        (lambda path: np.savetxt(path, table, delimiter=",", header=",".join(named)), "y"),
        (named.to_csv, "y"),
        (named.to_csv, columns + 1),
        (lambda path: named.to_csv(path, sep=";", decimal=","), "y"),
        (lambda path: named.to_csv(path, sep=";", decimal=",", header=False, index=False), columns + 1),
        (pd.DataFrame(table).to_csv, columns + 1),
        (lambda path: pd.DataFrame(table).to_csv(path, index=False), columns + 1),
        (lambda path: dump_svmlight_file(table[:, :-1], table[:, -1], path), None),
        (lambda path: dump_svmlight_file(table[:, :-1], table[:, -1], path, zero_based=False, comment="hi"), None),
    ]:
        write("saved")
        scenario = fit("saved", target=target)
        np.testing.assert_allclose(np.column_stack([rows_of(scenario), rows_of(scenario, "target")]), table, 1e-15)
    assert rows_of(fit(named, target="y")).tolist() == table[:, :-1].tolist()


@pytest.mark.parametrize(
    ("name", "keys", "features"),
    [
        ("abalone.csv", {"target": 9}, slice(1, 8)),
        ("banknote_authentication.csv", {"target": 5, "kind": "logistic"}, slice(4)),
        ("ionosphere.csv", {"target": 35, "kind": "logistic"}, slice(34)),
    ],
)
def test_real_tables_are_what_pandas_reads(name, keys, features):
    frame = pd.read_csv(outside(f"data/real/{name}"), header=None)
    scenario, last = fit(outside(f"data/real/{name}"), **keys), frame.iloc[:, -1]
    assert rows_of(scenario).tolist() == frame.iloc[:, features].to_numpy().tolist()
    assert rows_of(scenario, "target").tolist() == list(np.where(last == last.max(), 1, -1) if "kind" in keys else last)


def test_real_libsvm_is_what_scikit_learn_reads():
    data, labels = load_svmlight_file(outside("data/real/heart_scale"))
    scenario = fit(outside("data/real/heart_scale"), "logistic")
    assert (rows_of(scenario).tolist(), list(rows_of(scenario, "target"))) == (data.toarray().tolist(), list(labels))


def test_columns_are_chosen_by_name_or_number_and_name_the_results():
    for keys in ({"features": ["rain", 3]}, {"drop": [1, "ONE", "kind"]}):
        scenario = fit(CROPS, target="crop", **keys)
        assert (rows_of(scenario).tolist(), scenario.warnings) == ([[1, 7], [2, 3], [4, 5], [3, 1]], [])
    result = consensim.run(scenario, engine="batch", duration=0.1)
    assert result.summary["coordinates"] == consensim.check(scenario).coordinates == ["Rain", "sun"]
    assert result.plot("x2").axes[0].get_ylabel() == "sun"


def test_standardising_and_an_intercept_give_scikit_learns_fits():
    keys = {"features": ["rain", "sun"], "standardize": True, "intercept": True, "ridge": 2}
    scaled = StandardScaler().fit_transform([[1, 7], [2, 3], [4, 5], [3, 1]])
    ridge = Ridge(alpha=2).fit(scaled, [2, 3, 9, 4])
    assert_close(consensim.check(fit(CROPS, target="crop", **keys)).optimum, [*ridge.coef_, ridge.intercept_], 1e-9)
    model = LogisticRegression(C=1 / 2, tol=1e-12, solver="newton-cholesky").fit(scaled, [0, 1, 0, 0])
    found = consensim.check(fit(CROPS, "logistic", target="kind", positive="Oat", **keys))
    assert_close(found.optimum, [*model.coef_[0], *model.intercept_], 1e-7)
    assert found.coordinates == ["Rain", "sun", "intercept"]


def test_agents_own_files_are_matched_by_name_and_standardised_together():
    Path("1.csv").write_text("a,b,y\n0,10,1\n")
    Path("2.csv").write_text("b,a,y\n30,-2,1\n")
    Path("1.svm").write_text("1 1:5\n")
    Path("2.svm").write_text("1 3:7\n")
    for suffix, keys, expected in (
        ("csv", {"target": "y", "standardise": True}, [[1, -1], [-1, 1]]),
        ("svm", {}, [[5, 0, 0], [0, 0, 7]]),
    ):
        costs = {agent: {"kind": "least-squares", "data": f"{agent}.{suffix}", **keys} for agent in (1, 2)}
        assert rows_of(consensim.Scenario(PAIR, costs=costs)).tolist() == expected


def test_a_plugin_that_takes_one_of_the_data_keys_still_gets_it():
    @consensim.register_cost("mine")
    class Mine(consensim.Cost):
        def __init__(self, data, features):
            pass

    cost = {"kind": "mine", "data": [[1.0], [2.0]], "features": 0.5}
    assert consensim.Scenario(PAIR, cost, dimension=1)._setup.agents[0].cost.arguments["features"] == 0.5


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CROPS, {"target": "crop", "features": ["rian"]}, "no column 'rian' for features. Did you mean 'Rain'?"),
        (CROPS, {"target": "crop", "drop": [9]}, "Columns count from 1 to 6"),
        (CROPS, {"target": "crop", "features": ["crop"]}, "cannot be in features"),
        (CROPS, {"target": "crop", "standardise": True, "drop": ["id"]}, "one is constant"),
        (
            CROPS,
            {"target": "kind", "drop": ["id"], "kind": "logistic", "positive": "rey"},
            "'rey' never occurs. Did you mean 'rye'?",
        ),
        (
            CROPS,
            {"target": "kind", "drop": ["id"], "kind": "logistic"},
            "has 3 (corn, oat, rye). Name the one that counts as +1",
        ),
        (CROPS, {"target": "crop", "positive": 2}, "unknown key 'positive' for a least-squares cost"),
        (CROPS, {}, "needs the key 'target'"),
        ("1 1:1\n-1 99999999999:1\n", {}, "row 2: the index 99999999999 is past the limit of 1,000"),
        ("1 1:1\n-1 2:x\n", {}, "row 2: '2:x' is not a feature of LIBSVM"),
        ("@relation crops\n@data\n1,2\n", {"target": 1}, "ARFF"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_bad_data_keys(text, keys, message):
    with pytest.raises(consensim.InputError, match=re.escape(message)):
        fit(text, **keys)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "####"])
def test_a_spreadsheets_error_is_no_comment(error):
    Path("rows.csv").write_text(f"a,y\n1,2\n{error},3\n2,4\n3,6\n")
    with pytest.raises(consensim.InputError, match=r"row 3, column 1 \(a\)"):
        consensim.Scenario(["1 <-> 2"], {"kind": "least-squares", "data": "rows.csv", "target": "y"})
