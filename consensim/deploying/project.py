"""A compose project that stands alone: it builds its image from a copy of this very release."""

from collections.abc import Iterable
from importlib.metadata import requires
from pathlib import Path

import tomli_w

from consensim.analysis.verdicts.feature import check_features
from consensim.deploying.compose_file import PACKAGES, PROGRAM, agent_services, compose_file
from consensim.engines import preflight
from consensim.engines.shipping import mode_of_results, stand_alone_files
from consensim.results.documents import VERSION
from consensim.results.folder import claim
from scenarios.loading import bundled_names, load_written
from scenarios.setup import RunSetup

TEMPLATES = Path(__file__).with_name("templates")
# Only the program goes into the image: every agent runs it, so it must hold no scenario's data.
DOCKERIGNORE = "".join(
    f"{line}\n" for line in ("*", "!README.md", "!LICENSE", *(f"!{name}" for name in PROGRAM), "**/__pycache__")
)


def write_project(setup: RunSetup, out: Path, *, force: bool) -> dict[str, str]:
    """Returns each agent's service, by id."""
    preflight.check_size(setup, "mqtt")
    preflight.check_starts(setup)
    check_features(setup, preflight.try_one_step(setup))
    ids = setup.graph.ids
    bundled = _bundled_name(setup)
    scenario = {} if bundled else stand_alone_files([setup])
    texts = {
        "docker-compose.yml": compose_file(ids, bundled, [name for name in scenario if name.startswith("plugins/")]),
        "compose.sh": (TEMPLATES / "compose.sh").read_text(),
        "Makefile": ".PHONY: compose\ncompose:\n\t@sh compose.sh\n",
        ".gitattributes": "*.sh text eol=lf\n",  # a shell cannot run a script with Windows line endings
        "runs/.gitkeep": "",  # Docker would make a missing folder as root
    }
    files = {name: text.encode() for name, text in texts.items()} | image_files()
    with claim(out, "project", files, force=force) as folder:
        for name, content in scenario.items():  # the rest goes into the image, where other users must read it
            folder.write(f"scenario/{name}", content, mode_of_results([setup], out))
        (out / "compose.sh").chmod(0o755)
        return dict(zip(ids, agent_services(len(ids)), strict=True))


def image_files() -> dict[str, bytes]:
    """Gives all that Docker needs to build an image of this release."""
    dockerfile = (TEMPLATES / "Dockerfile").read_text()
    texts = {"Dockerfile": dockerfile, ".dockerignore": DOCKERIGNORE, "pyproject.toml": _pyproject()}
    program = program_files(Path(__file__).resolve().parents[2], PACKAGES)
    return {name: text.encode() for name, text in texts.items()} | program


def _bundled_name(setup: RunSetup) -> str | None:
    name = setup.name
    return name if name in bundled_names() and load_written(name).document == setup.written.document else None


def program_files(home: Path, names: Iterable[str]) -> dict[str, bytes]:
    paths = (path for name in names for path in (home / name, *sorted((home / name).rglob("*"))))
    wanted = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(home).as_posix(): path.read_bytes() for path in wanted}


def _pyproject() -> str:
    project = {
        "name": "consensim",
        "version": VERSION,
        "dependencies": [each for each in requires("consensim") or [] if "extra ==" not in each],
        "scripts": {"consensim": "consensim.cli:main"},
    }
    return tomli_w.dumps(
        {
            "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
            "project": project,
            "tool": {"hatch": {"build": {"targets": {"wheel": {"packages": list(PACKAGES)}}}}},
        }
    )
