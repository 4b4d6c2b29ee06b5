"""Readings: the files that loggers write, what a row does to each kind of cost, and the verdict on tracking."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from support.commands import consensim_cli
from support.expected import CASES, RING, assert_close, batch, final

import consensim
from agent.mqtt.access import Access
from agent.process.config import AgentConfig, Timing
from scenarios import limits
from scenarios.tables import delimited

PAIR = ["north <-> south"]
CLEAN = "time,agent,level\n0,north,1.5\n0,south,2\n60,north,1200.25\n120,south,-4\n"
TIMES = [0, 59.5, 60, 119.5, 120, 150]
SUMS = [3.5, 3.5, 1202.25, 1202.25, 1196.25, 1196.25]
WIDE = {"name": "level"}
UNITS = "agent,demand (MW),a,b,min,max\nnorth,10,0.5,2,0,100\nsouth,20,1,2,0,100\n"
DISPATCH = {"kind": "dispatch", "data": "units.csv"}


def fed(text, keys=None, cost="(s - level)^2 / 2", **common):
    Path("log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    Path("units.csv").write_text(UNITS)
    common = {"algorithm": "newton", "step": 0.5, "duration": 150, "dimension": 1, **common}
    return consensim.Scenario(PAIR, cost, readings={"file": "log.csv", **(keys or {})}, **common)


def sums_of_levels(scenario, times=TIMES):
    return [-scenario.gradient([0], time).item() for time in times]


def dated(first, second, third, headings="time"):
    return (
        CLEAN.replace("time", headings)
        .replace("\n0,", f"\n{first},")
        .replace("\n60,", f"\n{second},")
        .replace("\n120,", f"\n{third},")
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (CLEAN, None),
        ("time,agent,level\n120,south,-4\n0,south,2\n60,north,1200.25\n\n0,north,1.5\n0,north,1.5\n", None),
        (b"Site 4\n\nAgent;Level (\xb0C);Time (min)\nnorth;1,5;0\nsouth;2;0\nNorth;1.200,25;1\nsouth;-4;2\n", None),
        ("time,agent,level\nms,,m3/h\n0,north,1.5\n0,south,2\n60000,north,1200.25\n120000,south,-4\n", None),
        ("time,north,south\n0,1.5,2\n60,1200.25,\n90,NaN,n/a\n120,,-4\n", WIDE),
        ("t\tnorth (W)\tsouth (kW)\n0\t1.5\t0.002\n60\t1200.25\t\n120\t\t-0.004\n", WIDE),
        ("time,north,south,Remarks\n0,1.5,2,checked\n60,1200.25,,\n120,,-4,new sensor\n", WIDE),
        ("time,north,south\n0,1.5,2\n60,1200.25,\n120,,-4\nTotal,1201.75,-2\n", WIDE),
        (
            '"TOA5","site","CR1000"\n"TIMESTAMP","north","south"\n"TS","C","C"\n"","Avg","Avg"\n'
            '"2025-01-09 00:00:00",1.5,2\n'
            '"2025-01-09 00:01:00",1200.25,"NAN"\n"2025-01-09 00:02:00","NAN",-4\n',
            WIDE,
        ),
        (
            CLEAN.replace("time,agent,level", "Zeit,Sensor,Temp (°C)"),
            {"rename": {"Zeit": "time", "Sensor": "agent", "Temp (°C)": "level"}},
        ),
        (dated("2025-12-31T23:59:00Z", "2026-01-01T01:00:00+01:00", "2026-01-01T00:01:00.000Z", "Timestamp"), None),
        (dated("12/01/2025 23:59", "13/01/2025 00:00", "13/01/2025 00:01"), None),
        (dated("1/12/2025 11:59 PM", "1/13/2025 12:00 AM", "1/13/2025 12:01 AM"), None),
        (dated("03/04/2025 10:00", "03/04/2025 10:01", "03/04/2025 10:02"), None),
        (dated("03/04/2025 23:59", "04/04/2025 00:00", "04/04/2025 00:01"), {"dates": "day-first"}),
        (dated("09.01.2025,23:59:00", "10.01.2025,00:00:00", "10.01.2025,00:01:00", "Date,Time"), None),
        (dated("23:59", "00:00", "00:01"), None),
        (dated(1736380800, 1736380860, 1736380920), None),
        (dated(1736380800000, 1736380860000, 1736380920000), None),
        (dated(45666.5, 45666.5 + 1 / 1440, 45666.5 + 2 / 1440), None),
        (dated(-5, 59.6, 119.51), None),
    ],
)
def test_a_file_as_loggers_write_it(text, keys):
    assert_close(sums_of_levels(fed(text, keys)), SUMS, 1e-9)


def test_rows_for_all_several_files_days_and_a_data_frame():
    Path("days.csv").write_text("date,offset\n2025-01-01,10\n2025-01-03,20\n")
    own = pd.DataFrame(
        {
            "time": ["2025-01-01 00:00", "2025-01-01 00:00", "2025-01-02 12:00"],
            "agent": ["north", "south", "south"],
            "level": [1, 2, 5],
        }
    )
    scenario = consensim.Scenario(
        PAIR, "(s - level - offset)^2 / 2", dimension=1, readings=["days.csv", own], step=3600, steps=72
    )
    assert_close(sums_of_levels(scenario, [35 * 3600, 36 * 3600, 48 * 3600]), [23, 26, 46], 1e-12)
    scenario.save("saved/days.toml")
    assert_close(sums_of_levels(consensim.Scenario.load("saved/days.toml"), [0, 48 * 3600]), [23, 46], 1e-12)


@given(
    st.lists(
        st.tuples(st.integers(1, 1600), st.sampled_from(["north", "south"]), st.integers(-9, 9) | st.none()),
        max_size=30,
        unique_by=lambda row: row[:2],
    ),
    st.booleans(),
)
def test_each_row_holds_from_the_first_step_at_or_after_its_time(rows, has_dates):
    rows = [*rows, (0, "north", 1), (0, "south", 2)]
    start = datetime.datetime(2025, 2, 28, 23, 59)

    def written(tenths):
        return (start + datetime.timedelta(seconds=tenths / 10)).isoformat() if has_dates else tenths / 10

    def level(agent, step):
        return max(
            (tenths, value)
            for tenths, owner, value in rows
            if owner == agent and value is not None and tenths <= 5 * step
        )[1]

    text = "time,agent,level\n" + "".join(
        f"{written(tenths)},{agent},{'' if value is None else value}\n" for tenths, agent, value in rows
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "CHARACTERS_TO_SNIFF", 120)  # so that it is read in several parts
        scenario = fed(text)
    expected = [level("north", step) + level("south", step) for step in range(300)]
    assert sums_of_levels(scenario, np.arange(300) / 2) == expected


@pytest.mark.parametrize(
    ("text", "keys", "cost", "words"),
    [
        (CLEAN + "5,nort,1\n", None, None, "log.csv: row 6, column agent: there is no agent 'nort'.*'north'"),
        ("time,north,sout\n0,1,2\n", WIDE, None, "column 'sout': there is no agent 'sout'"),
        (
            CLEAN + "60,north,7\n",
            None,
            None,
            "row 6: it gives agent north the level 7 at t = 60, and row 4 gives 1200.25",
        ),
        (
            dated("03/04/2025 23:59", "04/04/2025 00:00", "04/04/2025 00:01"),
            None,
            None,
            "row 4, .*day or the month could come first.*day-first",
        ),
        (
            dated("23:00", "05:00", "04:00").replace("south", "north").replace("23:00,north,2", "23:00,south,2"),
            None,
            None,
            "which come after midnight",
        ),
        (CLEAN.replace("level", "T"), None, "(s - t)^2", "the heading 'T' clashes with 't'.*rename"),
        ("time,level,max (kW)\n0,1,2\n", None, None, "clashes with 'max'"),
        ("time,north,south\n0,1,2\n", {"name": "s1"}, "s1^2", "has 's1' too"),
        (
            CLEAN.replace("0,south,2\n", ""),
            None,
            None,
            "row 4: agent south has no value of 'level' at time 0. Its first comes here, at t = 120",
        ),
        ("time,agent,level\n0,north,1\n", None, None, "agent south has no value of 'level' at time 0"),
        (CLEAN, None, "(s - levle)^2", "problem.cost: unknown name 'levle'.*Did you mean 'level'"),
        (CLEAN, None, "s^2", "no cost uses any of its columns"),
        ("time,north,south\n0,1,2\n", None, None, 'needs name = "level"'),
        ("time,north,south\n0,1,2\n", None, DISPATCH, "seems to have a column for each agent"),
        (CLEAN.replace("agent", "sensor"), None, None, "'sensor' seems to say whose each row is"),
        (CLEAN.replace("time", "when"), None, None, "no column 'time'"),
        (CLEAN.replace("time", "time (weeks)"), None, None, "the unit 'weeks' is not known"),
        (CLEAN.replace("1.5", "warm"), None, None, r"row 2, column 3 \(level\): 'warm' is not a number"),
        (CLEAN.replace("60,", "soon,"), None, None, "row 4, column 1 .*'soon' is not a number"),
        (CLEAN.replace("60,", ","), None, None, "row 4, column 1 .*empty"),
        (CLEAN, {"rename": {"levl": "x"}}, None, "rename: there is no column 'levl'"),
        ("time,agent,level\n", None, None, "no column 'time'|no rows"),
        (
            "time,agent,demand\n30,north,500\n",
            None,
            DISPATCH,
            "from t = 30 the generators cannot meet the demand of 520",
        ),
        (
            "time,agent,min\n30,north,200\n",
            None,
            DISPATCH,
            "from t = 30, the generator of agent north has a min above its max",
        ),
        ("time,agent,demand (°C)\n30,north,5\n", None, DISPATCH, "no converting from °C to MW"),
        ("time,level\n0,1\n7,0\n", None, "level * s^2 + s", "in force from t = 7 leave no optimum"),
        (
            "time,demand\n9,3\n",
            None,
            {"kind": "allocation", "cost": "p^2", "upper": 2},
            "in force from t = 9 leave no optimum",
        ),
        ("time,x,y\n5,1,2\n", None, {"kind": "least-squares", "target": "y"}, "north has no row at time 0"),
    ],
)
def test_bad_readings(text, keys, cost, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.check(fed(text, keys, cost or "(s - level)^2"))


def test_too_many_rows_are_refused_before_any_is_read(monkeypatch):
    assert limits.READING_ROWS > 2 * 20 * 365 * 24 * 60
    monkeypatch.setattr(limits, "READING_ROWS", 4)
    with pytest.raises(consensim.InputError, match="5 rows of readings are past the limit of 4"):
        fed(CLEAN + "this row is, in any case, no reading, at all\n")


def test_what_is_left_out_is_said():
    warnings = " ".join(fed("time,agent,level,note\n0,north,1,a\n0,south,1,b\n999,south,2,c\n").warnings)
    assert "1 column not used: note" in warnings
    assert "1 reading would come after the run's end at t = 150" in warnings


def test_an_agent_is_given_only_its_own_rows_and_the_results_only_the_columns_in_use():
    scenario = fed("time,agent,level,owner\n0,north,1111,Ada\n0,south,2222,Bo\n60,north,3333,Ada\n90,south,4444,Bo\n")
    setup = scenario._setup
    told = AgentConfig("run", setup.spec, setup.agents[0], Access("host", 1), Timing()).to_json()
    assert [number in told for number in ("1111", "3333", "2222", "4444")] == [True, True, False, False]
    assert json.loads(told)["agent"]["cost"]["readings"]["steps"] == [120]
    first = batch(scenario, out="out", report=False)
    assert "Ada" not in Path("out/data/log.csv").read_text()
    assert_close(batch("out").x, first.x, 0)


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_the_load_profile_gives_the_price_22_and_then_32(engine):
    result = consensim.run(CASES / "files/load-profile.toml", {"run.samples": 3000}, duration=30, engine=engine)
    assert_close(result.optima[:, 0], np.where(result.times < 20, 22, 32), 1e-9)
    assert_close(
        [result.x[1999], result.x[2000], result.x[-1]], np.reshape([22, 22, 32], (3, 1, 1)) + np.zeros((2, 1)), 1e-6
    )
    assert_close(final(result.summary, "output"), [30, 15], 1e-6)
    back = result.times[np.flatnonzero(np.abs(result.x[:, :, 0] - 32).max(axis=1) > 1e-4)[-1] + 1]
    (change,) = result.summary["changes"]
    assert (result.status, change) == ("converged", pytest.approx({"time": 20, "recovery_time": back - 20, "size": 10}))


def test_only_the_agent_concerned_learns_of_a_row():
    Path("log.csv").write_text("time,agent,level\n" + "".join(f"0,{agent},0\n" for agent in (1, 2, 3)) + "0.095,1,7\n")
    x = batch(consensim.Scenario(RING, "(s - level)^2", dimension=1, readings="log.csv", steps=20)).x[..., 0]
    assert (x != 0).argmax(axis=0).tolist() == [11, 12, 13]


@pytest.mark.parametrize("algorithm", ["newton", "robust"])
@pytest.mark.parametrize("seed", range(2))
def test_a_dispatch_follows_random_demands_and_limits_under_random_faults(seed, algorithm):
    """The north's generator comes up only after time 0, and its column is in other units."""
    random = np.random.default_rng(seed)
    demands, most = random.uniform(5, 30, 3), [0, *random.uniform(2, 40, 2)]
    rows = "".join(f"{160 * k},north,,{1000 * most[k]}\n{160 * k},south,{demands[k]},\n" for k in range(3))
    events = [{"link": "north -> south", "down": True, "at": 0, "until": random.uniform(1, 4)}]
    faults = {"delay": random.uniform(0, 0.2), "loss": random.uniform(0, 0.3), "events": events, "seed": seed}
    keys = {"step": 0.1, "duration": 480, "algorithm": algorithm, "tolerance": 0.01, **faults}
    result = batch(fed(f"time,agent,Load (MW),Pmax (kW)\n{rows}", cost=DISPATCH, **keys))
    prices = [
        brentq(lambda s, k=k: np.clip(s - 2, 0, most[k]) + (s - 2) / 2 - 10 - demands[k], 0, 200) for k in range(3)
    ]
    assert_close(result.optima[:, 0], np.array(prices)[np.minimum(result.times // 160, 2).astype(int)], 1e-7)
    assert result.status == "converged"
    assert None not in [change["recovery_time"] for change in result.summary["changes"]]


def test_linear_generators_follow_their_limits():
    Path("own.csv").write_text("Bus,time,Pd,a,b,min,max\nnorth,0,10,0,2,0,0\nsouth,0,20,0,5,0,100\nnorth,20,,,,,12\n")
    result = batch(consensim.Scenario(PAIR, {"kind": "dispatch", "data": "own.csv"}, algorithm="newton", duration=45))
    assert result.status == "converged"
    assert_close(final(result.summary, "output"), [12, 18], 1e-2)


def test_a_crashed_agents_demand_goes_on_changing():
    crashed = fed(
        "time,agent,demand\n60,south,40\n", cost=DISPATCH, events=[{"crash": "south", "at": 10}], metrics="imbalance"
    )
    result = batch(crashed)
    assert_close(
        [result.optimum.item(), result.metrics["imbalance"][-1]],
        [52, np.clip(result.x[-1, 0, 0] - 2, 0, 100) - 50],
        1e-7,
    )


def test_an_allocation_and_a_plugin_have_their_keys_replaced():
    @consensim.register_cost("bowl")
    class Bowl(consensim.Cost):
        convex = True

        def __init__(self, centre):
            self.centre = centre

        def value(self, s):
            return ((s - self.centre) ** 2).sum(axis=-1)

        def gradient(self, s):
            return 2 * (s - self.centre)

    assert_close(batch(fed("time,agent,centre\n30,north,5\n", cost={"kind": "bowl", "centre": 1})).estimate, 3, 1e-6)
    sharing = {"kind": "allocation", "cost": "norm(p)^2", "demand": [1, 2]}
    assert_close(batch(fed("time,agent,demand2\n30,north,6\n", cost=sharing, dimension=2)).estimate, [2, 8], 1e-6)


@pytest.mark.parametrize(
    ("engine", "window", "has_data"),
    [("batch", None, True), ("batch", 4, False), pytest.param("mqtt", 6, True, marks=pytest.mark.slow)],
)
def test_rows_join_a_fit_and_its_window_keeps_the_latest(engine, window, has_data):
    random = np.random.default_rng(0)
    rows = [
        (max(0, k // 2 - 2) * 5, PAIR[0].split()[k % 2 * 2], *random.normal(size=2).round(3).tolist())
        for k in range(24)
    ]
    Path("first.csv").write_text("agent,x,y\n" + "".join(f"{agent},{x},{y}\n" for _, agent, x, y in rows[:6]))
    text = "time,agent,Y,X\n" + "".join(f"{time},{agent},{y},{x}\n" for time, agent, x, y in rows[6 * has_data :])
    cost = {"kind": "least-squares", "target": "y", "intercept": True, "window": window} | (
        {"data": "first.csv"} if has_data else {}
    )
    result = consensim.run(fed(text, cost=cost, dimension=2), engine=engine)
    for time, optimum in zip(result.times[::20], result.optima[::20], strict=True):
        held = [[row[2:] for row in rows[own::2] if row[0] <= time][-(window or 99) :] for own in (0, 1)]
        assert_close(optimum, np.polyfit(*np.vstack(held).T, 1), 1e-8)
    assert_close(result.estimate, result.optima[-1], 1e-6)


def test_labels_and_mini_batches_follow_the_rows():
    text = "time,agent,x,class\n0,north,1,yes\n0,south,2,no\n5,north,3,no\n5,south,-1,yes\n"
    scenario = fed(text, cost={"kind": "logistic", "target": "class", "ridge": 1, "window": 1})
    assert_close([scenario.gradient([0], time).item() for time in (0, 5)], [(-1 + 2) / 2, (3 + 1) / 2], 1e-12)
    assert_close(batch(scenario, algorithm="dgd", minibatch=3).x, batch(scenario, algorithm="dgd").x, 1e-12)


def test_where_readings_leave_several_minimisers_the_error_is_to_the_nearest():
    """Every point from 2 to 8 minimises the sum."""
    result = batch(
        fed(
            "time,agent,x\n0,north,1\n0,south,1\n30,south,9\n",
            cost={"kind": "huber", "window": 1},
            algorithm="robust",
            step=0.1,
        )
    )
    assert 2 - 1e-4 < result.estimate.item() < 8
    assert result.status == "converged"


def test_a_weight_that_is_never_negative_keeps_a_cost_convex():
    text = "time,agent,weight,level\n0,north,1,0\n0,south,1,4\n30,south,3,\n"
    result = batch(fed(text, cost="2 * weight * (s - level)^2", algorithm="admm"))
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    assert_close(result.estimate, 3, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "period"), [("newton", 15), ("robust", 25)])
def test_recovery_does_not_slow_as_the_run_gets_older(algorithm, period):
    levels = [[-12, 30, 3], [25, -4, 9]]
    rows = (f"{period * k},{agent + 1},{level}\n" for k in range(40) for agent, level in enumerate(levels[k % 2]))
    Path("log.csv").write_text("time,agent,level\n" + "".join(rows))
    keys = {"step": 0.05, "duration": 40 * period, "delay": 0.1, "loss": 0.2, "tolerance": 0.01, "readings": "log.csv"}
    result = batch(consensim.Scenario([*RING, "1 -> 3"], "i * (s - level)^2", dimension=1, algorithm=algorithm, **keys))
    times = [change["recovery_time"] for change in result.summary["changes"]]
    assert (len(times), None in times, result.status) == (39, False, "tracking")
    assert np.mean(times[-8:]) < 1.1 * np.mean(times[:8])


def test_the_lag_is_that_of_a_first_order_filter():
    """Each agent of dgd moves by alpha of the way to a ramp, and so stays 1 / alpha steps behind it."""
    keys = {"dimension": 1, "step": 0.1, "duration": 60, "settings": {"algorithm": {"name": "dgd", "alpha": 0.05}}}
    Path("log.csv").write_text("time,level\n" + "".join(f"{k / 10},{k / 10}\n" for k in range(600)))
    for cost, readings in (("(s - t)^2 / 2", None), ("(s - level)^2 / 2", "log.csv")):
        result = batch(consensim.Scenario(PAIR, cost, readings=readings, **keys))
        assert (result.status, result.summary["lag"]) == ("tracking", pytest.approx(2, abs=0.01))


def test_a_jump_in_an_expression_in_t_is_found_to_the_step():
    result = batch(consensim.Scenario(PAIR, "(s - i - 5 * step(t - 47.205))^2", dimension=1, algorithm="newton"))
    (change,) = result.summary["changes"]
    assert (change["time"], change["size"]) == pytest.approx((47.21, 5))
    assert_close(change["recovery_time"], result.settling_time - 47.21, 1e-9)


@pytest.mark.parametrize(("alpha", "status", "recovers"), [(0.5, "tracking", True), (1e-4, "unsettled", False)])
def test_a_late_jump_says_nothing_against_agents_that_follow_it(alpha, status, recovers):
    late = fed("time,level\n0,0\n100,0\n139,10\n140,-10\n", settings={"algorithm.alpha": alpha}, algorithm="dgd")
    result = batch(late)
    assert result.status == status
    assert [(each["time"], each["recovery_time"] is not None) for each in result.summary["changes"]] == [
        (139, False),
        (140, recovers),
    ]


def test_bad_readings_exit_with_2_and_leave_nothing():
    Path("log.csv").write_text(CLEAN + "60,north,7\n")
    Path("fed.toml").write_text(
        'graph.edges = ["north <-> south"]\nproblem = { dimension = 1, cost = "(s - level)^2", readings = "log.csv" }'
    )
    done = consensim_cli("run", "fed.toml", "--out", "out")
    assert (done.returncode, "Traceback" in done.stderr, Path("out").exists()) == (2, False, False)
    assert "fed.toml: problem.readings: log.csv: row 6" in done.stderr
