"""A study that stands alone in its results folder, and the commands that repeat its runs from there."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from agent.files import mode_for_copies
from agent.usercode import Origin, loaded_plugins
from consensim.engines.shipping import UnreachableCode, code_for, plugins_of
from consensim.results.commands import Invocation, shortest
from consensim.results.documents import STUDY_FORMAT
from consensim.studies.cells import Cell
from consensim.studies.design import STUDY_FILE, Base, Design
from consensim.studies.keys import dotted_keys
from consensim.studies.ledger import helpers_of
from scenarios.blanking import without_unused_columns
from scenarios.export import SCENARIO_FILE, as_file, names_of_copies, renamed


class Copies:
    """What a reviewer needs to run it again.

    Attributes:
        files: The contents of the study file, and of its scenarios, data and plugins, by their paths in the folder.
    """

    def __init__(self, design: Design, cells: list[Cell]) -> None:
        self._design = design
        examples = [cell.example for cell in cells if cell.example]
        contents = without_unused_columns(examples)
        self._data = names_of_copies({}, contents)
        self.files = {path: contents[name] for name, path in self._data.items()}

        bases = dict.fromkeys([design.base, *(condition.base for condition in design.conditions)])
        self._scenarios = {base: f"scenario-{number}.toml" for number, base in enumerate(bases, start=1)}
        self._scenarios[design.base] = SCENARIO_FILE
        self.files |= {path: as_file(base.document, self._data) for base, path in self._scenarios.items()}

        self._plugins: dict[Origin, str] = {}
        folders: dict[Path, str] = {}  # plugins that stood side by side still do, with the files that they import
        for origin in dict.fromkeys([*plugins_of(examples), *_named_plugins(design)]):
            path = Path(origin.path)
            folder = folders.setdefault(path.parent, f"plugins/{len(folders) + 1}" if folders else "plugins")
            self._plugins[origin] = f"{folder}/{path.name}"
            self.files |= {f"{folder}/{name}": content for name, content in helpers_of(origin).items()}
        self.files |= {path: origin.text.encode() for origin, path in self._plugins.items()}
        self.files[STUDY_FILE] = tomli_w.dumps(self._study_table()).encode()

    def mode(self, folder: Path) -> int:
        """Gives the widest mode under which that folder is no more readable than the most private file that goes in."""
        plugins = [Path(origin.path) for origin in self._plugins]
        return self._design.blank.mode_for_copies(folder) & mode_for_copies(plugins, folder)

    def invocation_of(self, cell: Cell, folder: Path | None) -> Invocation | None:
        """Gives None where no command could find its scenario or its code."""
        if folder is None or cell.example is None:
            return None
        try:
            origins = code_for([cell.example.brief], cell.example.metrics)
        except UnreachableCode:
            return None
        plugins = tuple(shortest(folder / self._plugins[origin]) for origin in origins)
        scenario = shortest(folder / self._scenarios[cell.condition.base])
        return Invocation(scenario, plugins, renamed(cell.settings, self._data))

    def _study_table(self) -> dict[str, Any]:
        """Its `settings` are left out, since the copies of its scenarios have them."""
        design = self._design
        methods = {}
        for method in design.methods:
            ranges = {each.key: [each.low, each.high] for each in method.intervals}
            methods[method.name] = self._with_copies(method.table, design.base) | ({"tune": ranges} if ranges else {})
        conditions = {}
        for condition in design.conditions:
            own = {} if condition.base is design.base else {"scenario": self._scenarios[condition.base]}
            conditions[condition.name] = own | self._with_copies(condition.table, condition.base)
        return design.keys.model_dump(exclude_none=True, exclude={"settings"}) | {
            "format": STUDY_FORMAT,
            "name": design.name,
            "scenario": SCENARIO_FILE,
            "plugins": list(self._plugins.values()),
            "methods": methods,
            "conditions": conditions,
        }

    def _with_copies(self, table: Mapping[str, Any], base: Base) -> dict[str, Any]:
        paths = self._design.paths_in(dotted_keys(table, base.document), base)
        return dict(renamed(dict(table), {name: self._data.get(path, path) for name, path in paths.items()}))


def _named_plugins(design: Design) -> list[Origin]:
    """A method that cannot run still needs its plugin, for the copy of the study to be read."""
    paths = {str((design.folder / plugin).resolve()) for plugin in design.keys.plugins}
    return list({origin.path: origin for origin in loaded_plugins() if origin.path in paths}.values())
