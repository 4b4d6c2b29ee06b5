"""A counterexample as an ordinary scenario, and its diagnosis."""

import shlex
import threading
from dataclasses import replace
from pathlib import Path

from consensim.analysis.verdicts.batches import run_and_judge
from consensim.diagnosis.diagnosing import diagnose
from consensim.engines.shipping import stand_alone_files
from consensim.results.commands import Invocation
from consensim.results.documents import Diagnosis
from consensim.results.folder import Folder
from consensim.solver.solutions import Solutions
from consensim.stressing import findings
from consensim.stressing.documents import Counterexample
from consensim.stressing.trials import Trial
from scenarios.export import SCENARIO_FILE
from scenarios.loading import load_written
from scenarios.resolving import resolve


def written_out(trial: Trial, number: int, folder: Folder | None) -> Counterexample:
    """Writes it into the folder, with its data and its plugins."""
    example = findings.describe_counterexample(trial)
    if folder is None:
        return example
    setup = trial.subject.setup_for(trial.schedule, longer=trial.ran_longer)
    setup = replace(setup, checked=setup.checked.model_copy(update={"name": f"{setup.name}-counterexample-{number}"}))
    files = stand_alone_files([setup])
    files[SCENARIO_FILE] = f"# This ends {trial.status}, under {example['fault']}.\n".encode() + files[SCENARIO_FILE]
    home = Path("counterexamples", str(number))
    for name, content in files.items():
        folder.write((home / name).as_posix(), content)
    example["file"] = str(folder.path / home / SCENARIO_FILE)
    plugins = [
        word for name in files if name.startswith("plugins/") for word in ("--plugin", str(folder.path / home / name))
    ]
    example["command"] = shlex.join(["consensim", "run", str(example["file"]), *plugins])
    return example


def diagnosis_of(trial: Trial, example: Counterexample, stop: threading.Event, *, shown: bool) -> Diagnosis | None:
    """Runs it again, since a diagnosis needs its samples. Where it has a file, the commands name that."""
    if example["file"]:
        setup = resolve(load_written(example["file"]))
    else:
        setup = trial.subject.setup_for(trial.schedule, longer=trial.ran_longer)
    solutions = Solutions()
    (verdict,) = run_and_judge([setup], solutions, stop=stop)
    invocation = Invocation.of(setup.written, [setup], folder=None)
    return diagnose(verdict, solutions, invocation, stop, shown=shown) if verdict else None
