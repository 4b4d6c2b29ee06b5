"""A study file: which methods meet which conditions, on which seeds, and how they are tuned and measured."""

import copy
import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from agent.errors import InputError, located, suggest
from agent.usercode import load_plugin
from consensim.results.documents import STUDY_FORMAT
from consensim.results.repeating import load_as_it_ran
from consensim.studies.keys import collide, dotted_keys
from consensim.studies.measures import USUALLY_HIGHER, Measure, find_measure
from consensim.studies.tuning import Interval
from scenarios import limits
from scenarios.export import file_keys, renamed
from scenarios.keys import split_key
from scenarios.loading import WrittenScenario, bundled_names, read_toml
from scenarios.schema import CheckedScenario
from scenarios.sections import Section, validate
from scenarios.tables.text import guess_note
from scenarios.values import as_list, read_by, whole_number

STUDY_FILE = "study.toml"
FEWEST_TRIALS = 3  # the ends of a range, and its middle
TUNING_SEEDS_FROM = 1_000_000  # above the first seed, so that adding seeds to the table changes no tuning
LONGEST_NAME = 100
ONLY_CONDITION = "as given"
Count = Annotated[int, whole_number(1, limits.STUDY_RUNS)]
Texts = Annotated[list[str], read_by(as_list, list[str] | str)]


class TuningKeys(Section):
    trials: Annotated[int, whole_number(FEWEST_TRIALS, limits.STUDY_RUNS)] = 24
    seeds: Count = 3
    minimise: str | None = None
    maximise: str | None = None
    on: str | None = None


class StudyKeys(Section):
    format: Annotated[int, whole_number(1, STUDY_FORMAT)] = STUDY_FORMAT
    name: str | None = None
    scenario: str
    plugins: Texts = []
    settings: dict[str, Any] = {}
    seeds: Count = 10
    measure: Texts = ["settling_time", "optimality_error"]
    higher_is_better: Texts = []
    tuning: TuningKeys = TuningKeys()
    methods: dict[str, dict[str, Any]]
    conditions: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True)
class Method:
    name: str
    table: Mapping[str, Any]  # its keys of a scenario, as written
    intervals: tuple[Interval, ...]  # to tune over


@dataclass(frozen=True)
class Condition:
    name: str
    table: Mapping[str, Any]
    base: "Base"


@dataclass(frozen=True, eq=False)
class Base:
    """A scenario with the study's own `settings` on top. Each file in its document goes by its full path."""

    document: dict[str, Any]
    folder: Path  # of the scenario's file


class Design:
    """A study file that has been read and checked, but for its scenarios.

    Attributes:
        blank: A scenario with no keys. All of the study's are made from it, and so share the files that it has read.
        objective: What the tuning goes by.
    """

    def __init__(self, table: Mapping[str, Any], label: str, path: Path | None) -> None:
        self.folder = path.parent.absolute() if path else Path.cwd()
        self.blank = WrittenScenario({}, label, Path.cwd(), sources=[path.absolute()] if path else [])
        self.keys = keys = _check_keys(table)
        self.name = keys.name or (path.stem if path else "study")
        with located("plugins"):
            for plugin in keys.plugins:
                load_plugin(self.folder / plugin)
        self.measures, self.objective = _read_measures(keys)

        self._bases: dict[str, Base] = {}
        self.base = self._base_named(keys.scenario)
        self.methods = [self._read_method(*entry) for entry in _named("methods", keys.methods)]
        conditions = _named("conditions", keys.conditions or {ONLY_CONDITION: {}})
        self.conditions = [self._read_condition(*entry) for entry in conditions]
        self.tuned_on = self._condition_to_tune_on()
        self._check_size()

        first = _first_seed(self.base.document)
        self.seeds = list(range(first, first + keys.seeds))
        is_tuned = any(method.intervals for method in self.methods)
        self.tuning_seeds = [first + TUNING_SEEDS_FROM + count for count in range(keys.tuning.seeds * is_tuned)]

    @classmethod
    def read(cls, study: Mapping[str, Any] | str | os.PathLike[str]) -> "Design":
        if isinstance(study, Mapping):
            with located("study"):
                return cls(study, "study", None)
        path = Path(study) / STUDY_FILE if Path(study).is_dir() else Path(study)
        with located(str(path)):
            table, guess = read_toml(path)
            design = cls(table, str(path), path)
        design.blank.notes.extend(guess_note(str(path), guess))
        return design

    def settings_of(self, method: Method, condition: Condition) -> dict[str, Any]:
        """Gives the dotted keys that make a pair's scenario from the condition's base."""
        with located(place_of("methods", method.name)):
            own = self.keys_of(method.table, condition.base)
        with located(place_of("conditions", condition.name)):
            given = self.keys_of(condition.table, condition.base)
        tuned = [interval.key for interval in method.intervals]
        for key, other in ((key, other) for key in tuned for other in own if collide(key, other)):
            raise InputError(f"{place_of('methods', method.name)}: it sets {other}, and also tunes {key}. Keep one.")
        for key in (key for key in (*own, *tuned) for other in given if collide(key, other)):
            raise InputError(
                f"{place_of('methods', method.name)} and {place_of('conditions', condition.name)} both set {key}. "
                "Set it in one of them. A value for all belongs in the scenario, or in [settings]."
            )
        return given | own

    def keys_of(self, table: Mapping[str, Any], base: Base) -> dict[str, Any]:
        """Gives a table as dotted keys. A file that it names is looked for beside the study, and then the scenario."""
        settings = dotted_keys(table, base.document)
        if "seed" in settings:
            raise InputError("all methods and conditions meet the same seeds. Set the first in the scenario.")
        return self._with_full_paths(settings, base)

    def paths_in(self, settings: Mapping[str, Any], base: Base) -> dict[str, str]:
        """Gives the full path of each file that a scenario with these settings names."""
        try:
            document = self.scenario_of(base, settings).document
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{self.blank.label}: ")) from None
        paths = {}
        for name in _file_names(document):
            beside = [folder / name.replace("\\", "/") for folder in (self.folder, base.folder)]
            paths[name] = str(next((path for path in beside if path.exists()), beside[0]))
        return paths

    def scenario_of(self, base: Base, settings: Mapping[str, Any]) -> WrittenScenario:
        return replace(self.blank, document=base.document).with_settings(copy.deepcopy(settings))

    @property
    def most_runs(self) -> int:
        tuned = sum(bool(method.intervals) for method in self.methods)
        searches = tuned * (1 if self.tuned_on else len(self.conditions))
        table = len(self.methods) * len(self.conditions) * self.keys.seeds
        return table + searches * self.keys.tuning.trials * self.keys.tuning.seeds

    def _check_size(self) -> None:
        limits.at_most(self.most_runs, limits.STUDY_RUNS, "runs in a study", "Use fewer seeds, trials or conditions.")

    def _with_full_paths(self, settings: dict[str, Any], base: Base) -> dict[str, Any]:
        return dict(renamed(settings, self.paths_in(settings, base)))

    def _base_named(self, name: str) -> Base:
        if name not in self._bases:
            path = self.folder / name
            is_bundled = name.lower() in bundled_names() and not path.is_file()
            with located("scenario"):
                written = load_as_it_ran(name if is_bundled else os.path.relpath(path))
            self.blank.sources.extend(written.sources)
            self.blank.notes.extend(written.notes)
            paths = {each: str(written.folder / each) for each in _file_names(written.document)}
            base = Base(_with_files_renamed(written.document, paths), written.folder)
            with located("settings"):
                settings = self._with_full_paths(dotted_keys(self.keys.settings, base.document), base)
            self._bases[name] = replace(base, document=self.scenario_of(base, settings).document)
        return self._bases[name]

    def _read_method(self, name: str, table: dict[str, Any]) -> Method:
        with located(f"{place_of('methods', name)}.tune"):
            ranges = _take(table, "tune", {})
            if not isinstance(ranges, dict):
                raise InputError('this must be a table of ranges, as in { "algorithm.alpha" = [0.001, 1] }.')
            ranges = dotted_keys(ranges, {})
            return Method(name, table, tuple(Interval.read(_as_a_parameter(key), ends) for key, ends in ranges.items()))

    def _read_condition(self, name: str, table: dict[str, Any]) -> Condition:
        with located(place_of("conditions", name)):
            return Condition(name, table, self._base_named(str(_take(table, "scenario", self.keys.scenario))))

    def _condition_to_tune_on(self) -> Condition | None:
        by_name = {condition.name: condition for condition in self.conditions}
        if (name := self.keys.tuning.on) is not None and name not in by_name:
            raise InputError(f"tuning.on: there is no condition '{name}'. {suggest(name, by_name)}")
        return None if name is None else by_name[name]


def place_of(section: str, name: str) -> str:
    return f'{section}."{name}"'


def _check_keys(table: Mapping[str, Any]) -> StudyKeys:
    folded = _in_lower_case(table)
    if isinstance(version := folded.get("format"), int) and version > STUDY_FORMAT:
        raise InputError(f"format: {version} is newer than this release reads ({STUDY_FORMAT}). Upgrade consensim.")
    if "graph" in folded and "methods" not in folded:
        raise InputError("this is a scenario, and not a study. `consensim new FILE --study` writes one to edit.")
    if isinstance(tuning := folded.get("tuning"), Mapping):
        folded["tuning"] = {key.replace("imize", "imise"): value for key, value in _in_lower_case(tuning).items()}
    if isinstance(folded.get("scenario"), os.PathLike):
        folded["scenario"] = os.fspath(folded["scenario"])
    return validate(StudyKeys, copy.deepcopy(folded))


def _in_lower_case(table: Mapping[str, Any]) -> dict[str, Any]:
    folded = {str(key).strip().lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError("a key is given twice, in different letter case. Keep one.")
    return folded


def _take(table: dict[str, Any], key: str, default: Any) -> Any:
    """Takes one of the study's own keys from among those of a scenario."""
    return table.pop(next((each for each in table if each.strip().lower() == key), key), default)


def _named(section: str, tables: Mapping[str, dict[str, Any]]) -> list[tuple[str, dict[str, Any]]]:
    if not tables:
        raise InputError(f'{section}: there are none. Add one, as in [methods.Ours] with algorithm.name = "newton".')
    for name in tables:
        if not name.strip() or len(name) > LONGEST_NAME or any(map(_is_a_control, name)):
            raise InputError(
                f"{section}: {name[:LONGEST_NAME]!r} will not do as a name. Give a short one, on one line."
            )
    return [(name, dict(table)) for name, table in tables.items()]


def _is_a_control(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Zl", "Zp")


def _read_measures(keys: StudyKeys) -> tuple[list[Measure], Measure]:
    with located("higher_is_better"):
        higher = {*USUALLY_HIGHER, *map(find_measure, keys.higher_is_better)}
    with located("measure"):
        if not keys.measure:
            raise InputError('the list is empty. Name one, such as "settling_time".')
        measures = [Measure(name, name in higher) for name in dict.fromkeys(map(find_measure, keys.measure))]
    tuning = keys.tuning
    with located("tuning"):
        if tuning.minimise is not None and tuning.maximise is not None:
            raise InputError("it has both minimise and maximise. Keep one.")
        if (name := tuning.minimise if tuning.maximise is None else tuning.maximise) is None:
            return measures, measures[0]
        return measures, Measure(find_measure(name), is_higher_better=tuning.maximise is not None)


def _as_a_parameter(key: str) -> str:
    """A bare name that no scenario has is that of a parameter."""
    if key == "seed":
        raise InputError("the seed cannot be tuned. Leave it out.")
    return key if len(split_key(key)) > 1 or key in CheckedScenario.model_fields else f"algorithm.{key}"


def _first_seed(document: Mapping[str, Any]) -> int:
    class Seeded(Section):
        seed: Annotated[int, whole_number(0, 2**62)]

    return validate(Seeded, {"seed": document.get("seed", 0)}).seed


def _file_names(document: dict[str, Any]) -> list[str]:
    try:
        return [holder[key] for holder, key in file_keys(copy.deepcopy(document))]
    except (AttributeError, TypeError):  # a section is no table, as the scenario's own check will say
        return []


def _with_files_renamed(document: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    document = copy.deepcopy(document)
    for holder, key in file_keys(document) if names else ():
        holder[key] = names[holder[key]]
    return document
