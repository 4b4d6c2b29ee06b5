"""What several commands share: their options, and how the text of those is read."""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import typer

import consensim
from agent.errors import InputError
from agent.links.effects import OPTION_SETTINGS
from agent.links.effects.base import Setting
from consensim.reply import warn

Function = TypeVar("Function", bound=Callable[..., Any])
RUNS = Path("runs")
Finished = TypeVar("Finished")


def _text(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[Path | None, _text("The results folder. Default: a new one under runs/.", "DIR")]
Force = Annotated[bool, typer.Option("--force", help="Replace what the same command wrote in that folder.")]
Report = Annotated[bool, typer.Option(help="Draw report.html and figures/.")]
Expect = Annotated[
    str | None,
    _text("Exit with 0 if every verdict is among these, or else 3. Add matches, for --external.", "STATUS[,STATUS]"),
]
Vary = Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values to try. Repeatable.")]
Diagnosis = Annotated[bool, typer.Option(help="Search for the cause of a failure, by further runs.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with the interrupted work in --out.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seeds = Annotated[int | None, _text("Seeds for each value, counting up from the scenario's. Default: 1.", "N")]
Scheduler = Annotated[str | None, _text("Run on this Dask cluster.", "ADDRESS")]
Workers = Annotated[int | None, _text("Processes on this machine. Default: one for each core.", "N")]
Plugins = Annotated[list[Path] | None, _text("Load your own costs and algorithms. Repeatable.", "FILE.py")]
FigureSize = Annotated[str | None, _text("The figures' width and height in inches, such as 3.5x2.4.", "WxH")]
FigureFormat = Annotated[str | None, _text("pdf, to write that beside svg and png.", "FORMAT")]
Band = Annotated[str | None, _text("What a band over the seeds shows. Default: range.", "range|std|quartiles")]
XAxis = Annotated[str | None, _text("What curves are drawn against. Default: time.", "time|steps|bytes")]
Animate = Annotated[bool, typer.Option("--animate", help="Also write motion.gif, a film of the moving agents.")]
BrokerFromHere = Annotated[str | None, _text("The broker, as this machine reaches it.", "URL")]
CaFile = Annotated[Path | None, _text("The CA that signed an mqtts broker.", "FILE")]
External = Annotated[str | None, _text("Your own program computes these agents' states.", "ID[,ID]")]
Remote = Annotated[str | None, _text("Invite these agents, to start elsewhere with `consensim join`.", "ID[,ID]")]
RunId = Annotated[str | None, _text("The run's name in its topics. Default: a random one.", "NAME")]
Running = Annotated[Path, typer.Option(metavar="DIR", help="The run's results folder, or the folder above it.")]
Agent = Annotated[str, typer.Argument(metavar="ID")]
Port = Annotated[int | None, _text("The live page's port. Default: a free one.", "P")]
Browser = Annotated[bool, typer.Option(help="Open the live page in a browser.")]
Settings: TypeAlias = dict[str, Any]


def read_figure_options(
    size: str | None, formats: str | None, band: str | None = None, x_axis: str | None = None
) -> dict[str, Any]:
    from consensim.reports.rendering import FigureOptions, Layout

    FigureOptions.read(size, formats)  # before the run, not after it
    Layout.read(band, x_axis)
    return {"figure_size": size, "figure_format": formats, "band": band, "x_axis": x_axis}


def load_plugins(plugins: list[Path] | None) -> None:
    from agent.usercode import load_plugin

    for plugin in plugins or []:
        load_plugin(plugin)


def _show_options(function: Callable[..., Any], parameters: Iterable[inspect.Parameter]) -> None:
    """Typer makes a command's options from its signature alone, so options that commands share are put there."""
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters if each.kind != each.VAR_KEYWORD]
    function.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in named}


def _option(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def takes_link_settings(settings: Mapping[str, Setting]) -> Callable[[Function], Function]:
    """A decorator that gives a function's **keywords an option for each of these settings."""

    def decorate(function: Function) -> Function:
        _show_options(
            function, [*inspect.signature(function).parameters.values(), *map(_link_option, settings.values())]
        )
        return function

    return decorate


def _link_option(setting: Setting) -> inspect.Parameter:
    if setting.range or setting.is_text:
        return _option(setting.name, Annotated[str | None, _text(setting.help, "X")])
    flag = typer.Option(f"--{setting.name.replace('_', '-')}", help=setting.help, show_default=False)
    return _option(setting.name, Annotated[bool | None, flag])


@takes_link_settings(OPTION_SETTINGS)
def _read_scenario(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `consensim list`.")],
    settings: Annotated[list[str] | None, _text("Override any scenario key. Repeatable.", "KEY=VALUE", "--set")] = None,
    plugin: Plugins = None,
    algorithm: Annotated[
        str | None, _text("adaptive, robust, newton, or another from `consensim list`.", "NAME")
    ] = None,
    step: Annotated[str | None, _text("The Euler step.", "S")] = None,
    duration: Annotated[str | None, _text("Simulated time.", "S")] = None,
    steps: Annotated[str | None, _text("How many steps to take, in place of a duration.", "N")] = None,
    metric: Annotated[list[str] | None, _text("Also measure this at each sample. Repeatable.", "NAME")] = None,
    require: Annotated[list[str] | None, _text("This must hold at every step. Repeatable.", "TEXT")] = None,
    seed: Annotated[str | None, _text("The seed of all randomness.", "N")] = None,
    pace: Annotated[str | None, _text("The share of steps that each agent takes.", "P")] = None,
    until_settled: Annotated[bool, typer.Option("--until-settled", help="End once the agents have arrived.")] = False,
    **links: str | bool | None,
) -> tuple[str, Settings]:
    from scenarios.keys import full_key, parse_value
    from scenarios.loading import load_written
    from scenarios.values import as_list

    load_plugins(plugin)
    common = {
        "algorithm": algorithm,
        "step": step,
        "duration": duration,
        "steps": steps,
        "seed": seed,
        "pace": pace,
        **links,
    }
    common["until_settled"] = until_settled
    pairs = [split_setting("--set", text) for text in settings or []]
    pairs += [(key, "true" if text is True else str(text)) for key, text in common.items() if text not in (None, False)]
    if steps is not None and duration is not None:
        raise InputError("--steps and --duration both say how long the run is. Keep one.")
    overrides = {full_key(key): parse_value(text) for key, text in pairs}
    for key, more in (("metrics", metric), ("require", require)):
        if more:
            own = overrides.pop(key) if key in overrides else load_written(scenario).document.get(key, [])
            overrides = {key: [*as_list(own), *more], **overrides}  # first, since a --set may change one of them
    return scenario, overrides


def takes_scenario(command: Callable[..., Any]) -> Callable[..., None]:
    """Fills a command's first two parameters from SCENARIO and its overrides, and gives it --json.

    The command returns a `Reply`. Meanwhile standard output is kept clear of what a plugin prints.
    """
    shared = inspect.signature(_read_scenario).parameters
    own = {each.name: each for each in list(inspect.signature(command).parameters.values())[2:]}
    asks_json = own.pop("as_json", None)

    @functools.wraps(command)
    def wrapper(*, as_json: bool, **options: Any) -> None:
        options |= {"as_json": as_json} if asks_json else {}
        with redirect_stdout(sys.stderr):
            reply = command(*_read_scenario(**{name: options.pop(name) for name in shared}), **options)
        reply.deliver(as_json=as_json)

    _show_options(wrapper, [*shared.values(), *own.values(), _option("as_json", Json, default=False)])
    return wrapper


def split_setting(option: str, text: str) -> tuple[str, str]:
    match = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', text, re.DOTALL)
    if match is None:
        raise InputError(f"{option} {text}: this is not KEY=VALUE. Write it as in {option} links.delay=0.2.")
    return match[1], match[2]


def read_values(texts: list[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C. Commas inside brackets or quotes belong to their value."""
    from scenarios.keys import full_key, parse_value

    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, listed = split_setting("--vary", text)
        parts = [""]
        depth = 0
        for token in re.findall(r""""[^"]*"|'[^']*'|.""", listed, re.DOTALL):
            depth += (token in "([{") - (token in ")]}")
            if token == "," and depth == 0:
                parts.append("")
            else:
                parts[-1] += token
        if not all(map(str.strip, parts)):
            raise InputError(f"--vary {text}: a value is missing. Write it as in --vary links.delay=0,0.1,0.2.")
        if full_key(key) in vary:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        vary[full_key(key)] = [parse_value(part) for part in parts]
    return vary


def read_ranges(texts: list[str]) -> dict[str, list[str]]:
    """KEY=LOW:HIGH."""
    from scenarios.keys import full_key

    ranges = {}
    for text in texts:
        key, span = split_setting("--vary", text)
        if span.count(":") != 1:
            raise InputError(f"--vary {text}: this is not a range. Write it as in --vary links.delay=0:1.")
        if full_key(key) in ranges:
            raise InputError(f"--vary {key} is given twice. Give one range for it.")
        ranges[full_key(key)] = span.split(":")
    return ranges


def load(scenario: str, settings: Settings) -> "consensim.Scenario":
    loaded = consensim.Scenario.load(scenario, settings)
    warn(loaded.warnings)
    return loaded


def even_if_interrupted(work: Callable[[], Finished]) -> tuple[Finished, bool]:
    """The result, and whether a Ctrl-C came."""
    try:
        return work(), False
    except consensim.Interrupted as interrupted:
        return cast(Finished, interrupted.result), True
    except consensim.NotAsExpected as unexpected:  # the reply says so, once it has printed the result
        return cast(Finished, unexpected.result), False
