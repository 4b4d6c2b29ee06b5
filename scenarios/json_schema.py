"""The schema of scenario files as JSON Schema, for editors."""

import ast
import inspect
import itertools
import json
from collections.abc import Iterator

from agent.algorithms import BUILT_IN
from scenarios import problem_schema
from scenarios import schema as main_schema
from scenarios.method import MIXINGS
from scenarios.problem_schema import DataOptions
from scenarios.schema import CheckedScenario


def json_schema() -> str:
    schema = CheckedScenario.model_json_schema()
    parameters = {key: {"type": ["number", "string"]} for algorithm in BUILT_IN for key in algorithm.defaults}
    schema["$defs"]["AlgorithmChoice"]["properties"] |= {**parameters, "mixing": {"enum": list(MIXINGS)}}
    schema["$defs"]["CostTable"]["properties"] |= DataOptions.model_json_schema()["properties"]
    schema["$defs"]["CostTable"]["properties"]["demand"] = {"type": ["number", "string", "array"]}  # of either kind
    for name, key, text in _docstrings_of_keys():
        for section in {"AgentSettings": ["Agent", "Problem"], "DataOptions": ["CostTable"]}.get(name, [name]):
            schema["$defs"][section]["properties"][key]["description"] = text
    constraint = schema["$defs"]["Constraint"]["properties"]
    constraint["A"] = constraint["a"]  # keys are read in any letter case, and a matrix is known by its capital
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=2)


def _docstrings_of_keys() -> Iterator[tuple[str, str, str]]:
    """Pydantic can find them too, but only at import, which would slow every command by a fifth of a second."""
    for section in ast.parse(inspect.getsource(main_schema) + inspect.getsource(problem_schema)).body:
        for pair in itertools.pairwise(section.body if isinstance(section, ast.ClassDef) else ()):
            match section, *pair:
                case ast.ClassDef(name), ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    yield name, key, text
