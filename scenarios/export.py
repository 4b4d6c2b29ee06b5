"""A scenario that stands alone: every setting spelled out, and a copy of each file that it reads."""

import copy
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from agent.algorithms.parts.epochs import PATIENCE
from agent.errors import InputError
from agent.files import write_atomically
from scenarios.loading import WrittenScenario, load_written, locate
from scenarios.method import NEVER, has_patience
from scenarios.resolving import resolve
from scenarios.schema import FORMAT
from scenarios.setup import RunSetup
from scenarios.tables.text import decode

SCENARIO_FILE = "scenario.toml"
LONGEST_FILE_NAME = 60  # of a copy, which keeps the end of a longer one


def files_read(setups: Sequence[RunSetup]) -> dict[str, bytes]:
    """Gives the content of each file that any of them has read, by its name in the scenario."""
    return {name: setup.written.files[name] for setup in setups for name in setup.written.uses}


def export(setup: RunSetup, contents: Mapping[str, bytes] | None = None) -> dict[str, bytes]:
    """File contents by relative path. Defaults are written too, in case a later release changes one.

    `contents` may stand in for the files that it has read.
    """
    parameters = {key.lower(): value for key, value in setup.parameters.items() if value != math.inf}
    if has_patience(setup.algorithm):
        parameters.setdefault(PATIENCE, NEVER)
    spec = setup.spec
    chosen = {
        "mixing": spec.mixes_by_weight and "weights",
        "minibatch": spec.minibatch,
        "gradient_noise": spec.gradient_noise,
    }
    explicit = {
        "name": setup.name,
        "seed": setup.spec.seed,
        "run": setup.checked.run.model_dump(exclude_none=True, exclude={"steps"}),
        "algorithm": {
            "name": setup.spec.algorithm,
            **parameters,
            **{key: value for key, value in chosen.items() if value},
        },
    }
    rest = {key: value for key, value in setup.written.document.items() if key not in explicit}
    return export_document(explicit | rest, contents or files_read([setup]))


def export_document(document: dict[str, Any], contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """It copies all the `contents`, also those that the document does not name, but a sweep's other values do."""
    copies = names_of_copies(document, contents)
    files = {copied: contents[name] for name, copied in copies.items()}
    return {SCENARIO_FILE: as_file(document, copies), **files}


def as_file(document: dict[str, Any], copies: Mapping[str, str]) -> bytes:
    """Gives a scenario as TOML, in which each file goes by the path of its copy."""
    document = {"format": FORMAT} | copy.deepcopy(document)
    for holder, key in file_keys(document):
        holder[key] = copies.get(holder[key], holder[key])
    return tomli_w.dumps(_without_nulls(document)).encode()


def names_of_copies(document: dict[str, Any], names: Collection[str]) -> dict[str, str]:
    """Gives the path of each named file's copy. Those that the document names have the first choice."""
    in_the_document = [holder[key] for holder, key in file_keys(copy.deepcopy(document)) if holder[key] in names]
    copies: dict[str, str] = {}
    for name in dict.fromkeys((*in_the_document, *names)):
        copies[name] = _unused_name(name, list(copies.values()))
    return copies


def renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Gives a part of a document, with each text that is among the `names` replaced."""
    if isinstance(value, dict):
        return {key: renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [renamed(item, names) for item in value]
    return names.get(value, value) if isinstance(value, str) else value


def copy_scenario(model: str, path: Path) -> None:
    """As written, comments and all, unless it reads files: their copies need other paths."""
    setup = resolve(load_written(model))
    files = export(setup)
    text = files[SCENARIO_FILE].decode() if setup.written.files else decode(locate(model).read_bytes())[0]
    hint = "# Check it with `consensim check FILE`, and run it with `consensim run FILE`.\n"
    write_new_scenario(path, files | {SCENARIO_FILE: (text if hint in text else hint + text).encode()}, setup.written)


def write_new_scenario(path: Path, files: dict[str, bytes], original: WrittenScenario) -> None:
    mode = original.mode_for_copies(path.parent)
    targets = {path if name == SCENARIO_FILE else path.parent / name: content for name, content in files.items()}
    write_new_files(path, targets, mode)


def write_new_files(path: Path, targets: Mapping[Path, bytes], mode: int) -> None:
    """The one at `path` must be new. The others may be there already, with the same content."""
    try:
        for target, content in targets.items():
            if os.path.lexists(target) and (target == path or target.read_bytes() != content):
                raise InputError(f"{target} exists already, and was left as it is. Choose another name or folder.")
        for target, content in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, content, mode)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another path.") from None


def file_keys(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table that names a file, with the key that does. A bare name in a list is first made such a table."""
    graph = document.get("graph")
    edges = graph.get("edges") or () if isinstance(graph, dict) else ()
    holders = [
        (graph, "file"),
        (graph, "positions"),
        *((each, "trace") for each in (document.get("links"), *edges, *document.get("events", ()))),
    ]
    problem = document.get("problem", {})
    readings = problem.get("readings")
    holders += [(problem, "readings"), (readings, "file")]
    if isinstance(readings, list):
        readings[:] = [each if isinstance(each, dict) else {"file": each} for each in readings]
        holders += [(each, "file") for each in readings]
    for section in (document.get("problem", {}), *document.get("agents", {}).values()):
        if isinstance(cost := section.get("cost"), dict):
            holders += [(cost, "data"), (cost.get("data"), "file")]
    yield from (
        (holder, key) for holder, key in holders if isinstance(holder, dict) and isinstance(holder.get(key), str)
    )


def _unused_name(name: str, taken: Sequence[str]) -> str:
    plain = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", name)[-1])[-LONGEST_FILE_NAME:]
    clash = f"data/{plain}".casefold() in map(str.casefold, taken)
    return f"data/{len(taken) + 1}/{plain}" if clash else f"data/{plain}"


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value
