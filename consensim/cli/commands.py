"""The list of commands."""

from typing import Annotated

import typer

import consensim
from consensim.cli import deploying, experiments, files, node, running

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"consensim {consensim.__version__}")
        raise typer.Exit


@app.callback()
def root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Shows whether distributed optimisation survives a real network. Start with: consensim run nonconvex"""


for command in (
    *(running.run, experiments.check, experiments.sweep, experiments.study, experiments.stress),
    *(experiments.analyse, experiments.margin, files.report),
    *(
        running.watch,
        running.link,
        running.start_again,
        running.crash,
        running.bring_back,
        running.join,
        deploying.deploy,
    ),
    *(files.compose, files.broker, files.new, files.schema),
):
    app.command()(command)
app.command("node", help=node.ABOUT)(lambda: None)  # only to list it: `main` hands it its own options
app.command("list")(files.list_bundled)
app.command("analyze", hidden=True)(experiments.analyse)
