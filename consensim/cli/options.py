"""The options that several commands share, and how their text is read."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.errors import InputError

if TYPE_CHECKING:
    from scenarios.source import Source


def _text(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[Path | None, _text("The results folder. Default: a new one under runs/.", "DIR")]
Force = Annotated[bool, typer.Option("--force", help="Replace the results in that folder.")]
Report = Annotated[bool, typer.Option(help="Draw report.html and figures/.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seeds = Annotated[int, typer.Option(metavar="N", help="Seeds for each value, counting up from the scenario's.")]
Scheduler = Annotated[str | None, _text("Run on this Dask cluster.", "ADDRESS")]
Workers = Annotated[int | None, _text("Processes on this machine. Default: one for each core.", "N")]
Plugins = Annotated[list[Path] | None, _text("Load your own costs and algorithms. Repeatable.", "FILE.py")]
Delay = Annotated[str | None, _text("Link delay: seconds, or such as 50ms.", "S")]
Jitter = Annotated[str | None, _text("How far each frame's delay may differ, either way.", "S")]
Loss = Annotated[str | None, _text("The share of frames lost: 0.05 or 5%.", "P")]


def load_plugins(plugins: list[Path] | None) -> None:
    from agent.usercode import load_plugin

    for plugin in plugins or []:
        load_plugin(plugin)


def _read_scenario(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `consensim list`.")],
    algorithm: Annotated[str | None, _text("adaptive, robust, or another from `consensim list`.", "NAME")] = None,
    delay: Delay = None,
    jitter: Jitter = None,
    loss: Loss = None,
    step: Annotated[str | None, _text("The Euler step.", "S")] = None,
    duration: Annotated[str | None, _text("Simulated time.", "S")] = None,
    seed: Annotated[str | None, _text("The seed of all randomness.", "N")] = None,
    settings: Annotated[list[str] | None, _text("Override any scenario key. Repeatable.", "KEY=VALUE", "--set")] = None,
    plugin: Plugins = None,
) -> "Source":
    from scenarios.source import full_key, load_source, parse_value

    load_plugins(plugin)
    common = {"algorithm": algorithm, "delay": delay, "jitter": jitter, "loss": loss}
    common |= {"step": step, "duration": duration, "seed": seed}
    pairs = [split_setting("--set", text) for text in settings or []]
    pairs += [(key, text) for key, text in common.items() if text is not None]
    return load_source(scenario).with_settings({full_key(key): parse_value(text) for key, text in pairs})


def takes_scenario(command: Callable[..., Any]) -> Callable[..., None]:
    """Gives a command SCENARIO and its overrides, in place of its first parameter, and --json.

    The command returns a `Reply`. Meanwhile standard output is kept clear of what a plugin prints.
    """
    shared = inspect.signature(_read_scenario).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    as_json = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json)

    @functools.wraps(command)
    def wrapper(*, as_json: bool, **options: Any) -> None:
        with redirect_stdout(sys.stderr):
            reply = command(_read_scenario(**{name: options.pop(name) for name in shared}), **options)
        reply.deliver(as_json=as_json)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own, as_json)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def split_setting(option: str, text: str) -> tuple[str, str]:
    match = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', text, re.DOTALL)
    if match is None:
        raise InputError(f"{option} {text}: this is not KEY=VALUE. Write it as in {option} links.delay=0.2.")
    return match[1], match[2]


def read_values(texts: list[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C. Commas inside brackets or quotes belong to their value."""
    from scenarios.source import full_key, parse_value

    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, listed = split_setting("--vary", text)
        parts, depth = [""], 0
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
