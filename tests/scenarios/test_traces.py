"""Reading traces, and refusing link settings that cannot be."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import cli_json, consensim_cli
from support.expected import CASES, RING, assert_close, batch, outside

import consensim
from scenarios.links.ping import read_ping
from scenarios.links.traces import read_trace

LOST = None
LINUX = """PING h (192.0.2.2) 56(84) bytes of data.
64 bytes from 192.0.2.2: icmp_seq=2 ttl=57 time=40.0 ms
no answer yet for icmp_seq=3
64 bytes from 192.0.2.2: icmp_seq=4 ttl=57 time=120 ms

--- h ping statistics ---
5 packets transmitted, 2 received, 60% packet loss, time 4010ms
rtt min/avg/max/mdev = 40.000/80.000/120.000/40.000 ms
"""
MACOS = """PING h (192.0.2.2): 56 data bytes
Request timeout for icmp_seq 0
Request timeout for icmp_seq 1
64 bytes from 192.0.2.2: icmp_seq=1 ttl=57 time=40.000 ms
Request timeout for icmp_seq 2
64 bytes from 192.0.2.2: icmp_seq=3 ttl=57 time=120.000 ms
^C
--- h ping statistics ---
5 packets transmitted, 2 packets received, 60.0% packet loss
round-trip min/avg/max/stddev = 40.000/80.000/120.000/40.000 ms
"""
WINDOWS = """
Pinging 192.0.2.2 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.2: bytes=32 time=40ms TTL=57
Reply from 192.0.2.1: Destination host unreachable.
Reply from 192.0.2.2: bytes=32 time=120ms TTL=57
General failure.

Ping statistics for 192.0.2.2:
    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),
Approximate round trip times in milli-seconds:
    Minimum = 40ms, Maximum = 120ms, Average = 80ms
"""
GERMAN = WINDOWS.replace("time=", "Zeit=").replace("Request timed out", "Zeitüberschreitung der Anforderung")
TABLE = "time,rtt (ms),loss\n0,,1\n1,40.0,0\n2,,1\n3,120,0\n4,,1\n"


def scenario(**settings):
    return consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=10, settings=settings)


def replayed(content, seconds):
    """The delay that the middle of each second gives, on a link that has the trace to itself."""
    Path("trace.txt").write_bytes(content)
    edges = [{"source": 3, "target": 1, "trace": "trace.txt"}, *RING[:2]]
    faults = scenario(**{"graph.edges": edges})._setup.agents[0].links[0].faults
    times = np.arange(seconds) + 0.5
    return [
        LOST if lost else delay for delay, lost in zip(faults["delay"].at(times), faults["loss"].at(times), strict=True)
    ]


@pytest.mark.parametrize(
    "content",
    [
        LINUX.encode(),
        MACOS.encode(),
        TABLE.encode(),
        TABLE.upper().replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("loss", "Packet loss [%]").replace("\t1\n", "\t100\n").encode("utf-16"),
        b"t (ms),latency (s),loss\n5000,NA,1\n6000,0.02,0\n7000,NA,1\n8000,60 ms,0\n9000,NA,1\n",
        TABLE.replace("\n", "\n2025-01-09T14:30:0", 5).replace("time", "timestamp").encode(),
    ],
    ids=["Linux", "macOS", "table", "semicolons", "tabs", "units", "dates"],
)
def test_the_same_five_pings_in_every_form(content):
    assert replayed(content, 10) == [LOST, 0.02, LOST, 0.06, LOST] * 2


RUSSIAN = """Обмен пакетами с 192.0.2.2 по с 32 байтами данных:
Ответ от 192.0.2.2: число байт=32 время=40мс TTL=57
Превышен интервал ожидания для запроса.
Ответ от 192.0.2.2: число байт=32 время=60мс TTL=57
"""
JAPANESE = (CASES / "traces/ping-windows-locale.txt").read_text("utf-8")
CZECH = LINUX.replace("bytes from", "bajtů od").replace(": icmp_seq", ": pořadí").replace("ttl=57 time", "TTL=57 čas")
CHINESE = (
    LINUX.replace(" time=", " 时间=")
    .replace(" ms\n", " 毫秒\n", 2)
    .replace(
        "5 packets transmitted, 2 received, 60% packet loss, time 4010ms",
        "已发送 5 个包， 已接收 2 个包, 60% 包丢失, 耗时 4010 毫秒",
    )
)


@pytest.mark.parametrize("content", [WINDOWS.replace("\n", "\r\n").encode("utf-16"), GERMAN.encode("cp850")], ids=len)
def test_a_timeout_on_windows_lasts_four_seconds(content):
    assert replayed(content, 16) == [*[LOST] * 4, 0.02, LOST, 0.06, LOST] * 2


@pytest.mark.parametrize(
    "content",
    [JAPANESE.encode(), JAPANESE.encode("cp932"), RUSSIAN.encode("cp866"), RUSSIAN.replace(" TTL=57", "").encode()],
    ids=["UTF-8", "cp932", "cp866", "IPv6"],
)
def test_windows_in_other_languages_and_code_pages(content):
    assert replayed(content, 6) == [0.02, *[LOST] * 4, 0.03]


@pytest.mark.parametrize("text", [CZECH, CHINESE], ids=["Czech", "Chinese"])
def test_linux_in_other_languages(text):
    assert replayed(text.encode(), 5) == [LOST, 0.02, LOST, 0.06, LOST]


def series_of(content):
    file, _ = read_trace(content if isinstance(content, bytes) else (CASES / "traces" / content).read_bytes())
    (series,) = file.series.values()
    return series, " ".join(file.notes)


@pytest.mark.parametrize(
    ("content", "gap", "warning"),
    [
        ("epoch-ms.csv", 1, "milliseconds since 1970"),
        ("excel-days.csv", 30, "a spreadsheet's days"),
        ("local-dates.csv", 5, ""),
        ("ping-short-total.txt", 1, "print wrongly"),
        (b"time,rtt_ms\n1741944600000000,4\n1741944600500000,4\n", 0.5, "microseconds since 1970"),
        (b"time,rtt_ms\n1741944600000000000,4\n1741944602000000000,4\n", 2, "nanoseconds since 1970"),
        (b"timestamp_ns,rtt_ms\n1741944600000000000,4\n1741944602000000000,4\n", 2, ""),
        (b"time,rtt_ms\n1741944600,4\n1741944603,4\n", 3, ""),
        (b"datetime,source,destination,rtt_ms\n2025/03/14 9:30:00,a,b,4\n2025/03/14 9:30:07,a,b,4\n", 7, ""),
        (b"time,rtt_ms\n2025-03-30 01:59 GMT+1,4\n2025-03-30 03:01 GMT+2,4\n", 120, ""),
        (b"time,rtt_ms\n4 Mar 2025 23:59:58,4\n5 Mar 2025 00:00:03,4\n", 5, ""),
        (b"time,rtt_ms\n23:59:58,4\n0:00:01,4\n", 3, ""),
        (b"time,rtt_ms\n3/4/2025 11:59:59 AM,4\n3/4/2025 12:00:01 PM,4\n", 2, ""),
        (b"Date;Time;rtt_ms\n01.03.25;23:59:59;4\n02.03.25;00:00:03;4\n", 4, ""),
    ],
    ids=lambda value: str(value)[:44],
)
def test_how_far_apart_the_rows_are(content, gap, warning):
    series, notes = series_of(content)
    assert_close(np.diff(series.times), gap, 1e-9)
    assert warning in notes if warning else not notes


@pytest.mark.parametrize(
    ("content", "loss", "delays"),
    [
        ("loss-pct.csv", [0, 0.01, 0.005], [0.02, 0.022, 0.024]),
        ("gap-is-loss.csv", [0, 1, 0, 0], [0.0194, 0.021, 0.0202]),
        (b"time,delay\n0,0.1\n1,Timeout\n2,lost\n3,-1\n", [0, 1, 1, 1], [0.1]),
        ("ping-spanish-fast.txt", [0] * 9 + [1], [0.00025] * 8 + [0.1]),
        ("ping-answered-as-lost.txt", [0, 0, 0], [0.03, 0.04, 0.035]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_was_lost_and_how_late_the_rest_was(content, loss, delays):
    series, _ = series_of(content)
    assert series.columns["loss"].tolist() == loss
    assert_close(series.columns["delay"][series.columns["loss"] < 1], delays, 1e-15)


def test_a_trace_has_its_own_bursts():
    Path("ping.txt").write_text(LINUX)
    with pytest.raises(consensim.InputError, match="leave burst out"):
        scenario(trace="ping.txt", burst=3)


def test_a_small_b_is_a_bit():
    assert consensim.check(scenario(bandwidth="250kb/s")).link_settings[0]["bandwidth"] == 250_000


def test_a_repeated_answer_and_an_error_from_a_router():
    assert replayed(outside("data/ping.txt").read_bytes(), 7) == [0.02, 0.06, LOST, 0.0302, LOST, 0.0401, 0.02]


def test_a_measured_satellite_link():
    path = outside("data/real/starlink.csv")
    _, round_trips, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    link = cli_json("check", "nonconvex", "--trace", path, "--duration", 600)["link_delays"][0]
    assert_close(link["mean"], round_trips.mean() / 2000, 2e-4)
    assert link["least"] == pytest.approx(round_trips.min() / 2000)


@given(st.lists(st.none() | st.integers(1, 9999), min_size=2, max_size=30).filter(any), st.sampled_from([0, 65530]))
def test_pings_come_back_in_order_even_where_their_numbers_begin_again(round_trips, first):
    lines = [
        f"64 bytes from h: icmp_seq={number % 65536} ttl=9 time={time} ms" if time else f"timeout for icmp_seq {number}"
        for number, time in enumerate(round_trips, start=first)
    ]
    columns = read_ping("\n".join(lines)).series[None].columns
    assert columns["loss"].tolist() == [time is None for time in round_trips]
    assert_close(columns["delay"][columns["loss"] == 0], [time / 2000 for time in round_trips if time], 1e-15)


def test_the_interval_of_ping_is_read_where_it_shows():
    assert read_ping(LINUX.replace("4010ms", "803ms")).series[None].period == pytest.approx(1)
    assert "taken as 1 s" in read_ping(MACOS).notes[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the file is empty"),
        ("time,delay\n", "no rows"),
        ("time,delay\n0,0.1\n2,0.1\n1,0.1\n", r"row 4, column 1 \(time\): the time goes backwards from row 3"),
        ("time,loss\n0,0\n1,5\n", r"row 3, column 2 \(loss\): '5' is not a share"),
        ("time,delay\n0,-0.1\n", "row 2, column 2 .* is negative"),
        ("time,delay,loss\n0,0.1,0\n1,,0\n", "row 3, column 2 .* is missing"),
        ("time,dealy\n0,0.1\n", "Did you mean 'delay'"),
        ("delay\n0.1\n", "Give it the headings time"),
        ("source,target,time,delay\n2,1,0,0.1\n", r"1 link \(2 -> 1\), which the graph does not have"),
        ("source,time,delay\n2,0,0.1\n", "only one of the columns source and target"),
        ("time,loss (ppm)\n0,1\n", "the unit 'ppm' is not known. Head it 'loss' and the unit .* %"),
        ("time,rtt\n01/03/2025 23:59:59,1\n02/03/2025 00:00:00,1\n", "the day or the month could come first"),
        ("time,rtt_ms\n45000.1,1\n45000.2,1\n", r"seconds or a spreadsheet's days. Head them 'time \(s\)'"),
        ("time,rtt_ms\n2025-03-30 01:59 CET,1\n2025-03-30 03:01 CEST,1\n", "row 2, column 1 .* is not a time"),
        ("time,rtt\n31/31/2025 10:00:00,1\n", "row 2, column 1 .* is not a time"),
        (LINUX.replace("2 received", "3 received"), "totals count 3 answers, but 2 were read"),
        (WINDOWS.replace("Received = 3", "Received = 5"), "totals count 5 answers, but 2 were read"),
        (LINUX.replace(" time=40.0 ms", ""), "shows no time.* without -s"),
        (LINUX.replace("4010", "9" * 5000), "more than a day apart"),
        (LINUX.replace("5 packets", "9" * 5000 + " packets"), "past the limit"),
        ("h : [0], 64 bytes, 0.04 ms (0.04 avg, 0% loss)\n", "the output of fping"),
        ("HOST: h   Loss%   Snt   Last   Avg\n  1.|-- g  0.0%  10  0.4  0.5\n", "Give it the headings time"),
        ("0\n3\n3\n7\n", "Give it the headings time"),
        (LINUX + LINUX, "several runs of ping"),
        ("PING h (192.0.2.2) 56(84) bytes of data.\n", "holds no ping"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_trace(content, words):
    Path("trace.csv").write_text(content)
    with pytest.raises(consensim.InputError, match=f"trace: trace.csv: .*{words}"):
        scenario(trace="trace.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--delay=0.1*sin(t)", "links: delay: '0.1*sin(t)' is -0.000841, which is negative, at t = 3.15"),
        ("--delay=1/t", "not a finite number at t = 0"),
        ("--noise=sqrt(5 - t)", "not a finite number at t = 5.01"),
        ("--delay=0.1*s1", "unknown name 's1'. A link knows nothing"),
        ("--delay=s", "unknown name 's'. A link knows nothing"),
        ("--loss=t/50", "out of range, at t = 50.01"),
        ("--bandwidth=0", "links.bandwidth: 0 is out of range"),
        ("--bandwidth=-5kbit/s", "is negative"),
        ("--bandwidth=5MBps", "Write one such as 9600 or 250 kbit/s"),
        ("--bandwidth=10kB/s", "is in bytes a second. Give bits"),
        ("--distribution=gauss", "links.distribution: 'gauss' will not do"),
        ("--trace=absent.csv", "trace: absent.csv"),
        ("--jitter=1e4 --distribution=pareto --duration=1e6", "past the limit of 8 GiB"),
    ],
)
def test_a_bad_setting(option, words):
    done = consensim_cli("check", "nonconvex", *option.replace(" - ", "-").split())
    assert done.returncode == 2
    assert words in " ".join(done.stderr.split())


def test_an_expression_need_only_make_sense_while_its_event_lasts():
    assert scenario(events=[{"link": "*", "delay": "log(t) - log(2)", "at": 2, "until": 4}]).warnings == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bandwidth": 10}, "one frame of 320 bits takes 32 s, which is longer than the run"),
        ({"distribution": "pareto"}, "because the jitter is 0"),
        ({"self_delay": True, "algorithm": "frost"}, "frost forms no difference"),
    ],
)
def test_a_setting_that_does_nothing_draws_a_warning(settings, words):
    (warning,) = scenario(**settings).warnings
    assert words in warning


def test_a_graph_file_gives_bandwidths():
    Path("links.csv").write_text("source,target,Bandwidth (kbit/s)\n1,2,250\n2,3,9.6\n3,1,1 Mbps\n")
    links = consensim.check(scenario(**{"graph.file": "links.csv"})).link_settings
    assert {link["source"]: link["bandwidth"] for link in links} == {"1": 250e3, "2": 9600, "3": 1e6}


def test_a_row_of_totals_under_dated_rows_is_left_out():
    rows = "time,delay\n2026-03-14 10:00:00,0.05\n2026-03-14 10:00:01,0.2\n2026-03-14 10:00:02,0.1\n"
    Path("plain.csv").write_text(rows)
    Path("summed.csv").write_text(rows + "Summe,0.35\n")
    plain, summed = (
        batch("nonconvex", trace=str(Path(name).resolve()), duration=3) for name in ("plain.csv", "summed.csv")
    )
    assert summed.summary["links"] == plain.summary["links"]
