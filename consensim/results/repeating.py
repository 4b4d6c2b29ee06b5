"""A results folder that is given as a scenario: what its scenario.toml alone does not say of how it ran."""

import os
from pathlib import Path
from typing import Any, cast

from agent.algorithms import ALGORITHMS
from agent.algorithms.parts.epochs import PATIENCE
from agent.errors import InputError
from consensim.results.documents import Document, Varied
from consensim.results.folder import MANIFEST, Folder
from scenarios.export import SCENARIO_FILE, names_of_copies, renamed
from scenarios.loading import WrittenScenario, load_written, locate
from scenarios.method import NEVER, has_patience
from scenarios.resolving import resolve

ENDLESSLY_PATIENT_RELEASES = ("0.1.", "0.2.")  # on links that stood still. They left that out of scenario.toml.
DEEPEST_SCENARIO = 3  # folders down from its manifest, as in counterexamples/1/scenario.toml


def load_as_it_ran(scenario: str) -> WrittenScenario:
    """Loads any scenario. One from a results folder keeps the patience that it ran with."""
    written = load_written(scenario)
    folder = _folder_of(locate(scenario))
    return as_it_ran(written, folder) if folder else written


def as_it_ran(written: WrittenScenario, folder: Folder) -> WrittenScenario:
    """Spells out the default patience of the release that began the folder, if that was another."""
    algorithm = written.document.get("algorithm", {})
    if not folder.version.startswith(ENDLESSLY_PATIENT_RELEASES) or PATIENCE in algorithm:
        return written
    vary = _varied(folder) if folder.kind in ("sweep", "stress") else {}
    names = [str(name).lower() for name in vary.get("algorithm.name", [algorithm.get("name")])]
    if not any(name in ALGORITHMS and has_patience(ALGORITHMS[name]) for name in names):
        return written
    if resolve(written.with_settings({key: values[0] for key, values in vary.items()})).spec.links_move:
        return written
    return written.with_settings({f"algorithm.{PATIENCE}": NEVER})


def stored_plan(scenario: object, kind: str, document: type[Document]) -> Document | None:
    """Gives the plan of the sweep or the stress test whose folder the scenario is, if it is one of that `kind`."""
    if not isinstance(scenario, str | os.PathLike) or not Path(scenario).is_dir():
        return None
    folder = _folder_of(locate(os.fspath(scenario)))
    if folder is None or folder.kind != kind or folder.path.resolve() != Path(scenario).resolve():
        return None
    return cast(Document, {**folder.read_checked("context.json", document), "vary": _varied(folder)})


def _folder_of(file: Path) -> Folder | None:
    for path in file.absolute().parents[:DEEPEST_SCENARIO] if file.name == SCENARIO_FILE else ():
        if (path / MANIFEST).is_file():
            try:
                folder = Folder.open(path)
            except InputError:  # another program's manifest, or a damaged one, whose scenario may still be repeated
                return None
            return folder if folder.holds(file.absolute().relative_to(path).as_posix()) else None
    return None


def _varied(folder: Folder) -> dict[str, list[Any]]:
    """Gives the varied values, in which each file goes by the name of its copy."""
    plan = folder.read_checked("context.json", Varied)
    texts = _texts_in(plan["vary"])
    copies = plan.get("copies") or names_of_copies({}, texts)  # which is how earlier releases named them
    kept = {name: copy for name, copy in copies.items() if folder.holds(copy)}
    return {key: renamed(values, kept) for key, values in plan["vary"].items()}


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [text for item in (value.values() if isinstance(value, dict) else value) for text in _texts_in(item)]
    return [value] if isinstance(value, str) else []
