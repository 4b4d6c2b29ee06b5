"""Python objects as scenario values: networkx graphs, arrays and functions."""

import csv
import hashlib
import inspect
import io
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agent.costs.function import takes_time
from agent.errors import InputError, at
from agent.usercode import name_function
from scenarios.graphs.formats.matrix import WHICH_WAY, from_matrix
from scenarios.graphs.formats.matrix_or_edges import is_matrix
from scenarios.graphs.listing import Link, Listing, from_networkx, to_edges
from scenarios.loading import ScenarioInput, full_key


def apply(source: ScenarioInput, settings: Mapping[str, Any]) -> ScenarioInput:
    source = replace(source, files=dict(source.files), notes=list(source.notes))
    return source.with_settings({full_key(key): to_document(key, value, source) for key, value in settings.items()})


def to_document(key: str, value: Any, source: ScenarioInput) -> Any:
    """A Python value as a scenario file would hold it. Arrays of data join the source's files."""
    with at(f"{source.label}: {key}"):
        if key == "graph":
            value = _graph_table(value, source.notes)
        elif key == "graph.edges" and not isinstance(value, str | Mapping):
            value = _graph_table({"edges": value}, source.notes)["edges"]
        return _plain(value, source.files)


def _graph_table(graph: Any, notes: list[str]) -> Any:
    if isinstance(graph, str | os.PathLike):
        return {"file": graph}
    if hasattr(graph, "is_directed"):
        return _inline(from_networkx(graph), notes)
    if isinstance(graph, Mapping) and not hasattr(graph, "data"):  # networkx's view of edges is a mapping too
        if hasattr(graph.get("matrix"), "columns"):
            return {key: graph[key] for key in graph if key != "matrix"} | _graph_table(graph["matrix"], notes)
        return {**graph, **_edge_table(graph["edges"], notes)} if isinstance(graph.get("edges"), Iterable) else graph
    if hasattr(graph, "columns"):
        if list(graph.index) == list(graph.columns):
            return _inline(from_matrix(graph.to_numpy(), list(graph.columns)), notes)
        if not {"source", "target"} <= set(graph.columns):
            raise InputError("a DataFrame needs the columns source and target, or the same labels on rows and columns.")
        rows = graph.astype(object).where(graph.notna(), None).to_dict("records")
        return _inline(Listing([Link(row.pop("source"), row.pop("target"), row) for row in rows]), notes)
    if hasattr(graph, "tocoo") or _is_square(graph):
        return _inline(from_matrix(graph if hasattr(graph, "tocoo") else np.asarray(graph)), notes)
    return _edge_table(graph, notes) if isinstance(graph, Iterable) else graph


def _is_square(graph: Any) -> bool:
    """A list of tuples is always one of links."""
    if isinstance(graph, list) and all(isinstance(row, list) and len(row) == len(graph) for row in graph):
        graph = np.array(graph, dtype=None if all(np.isscalar(cell) for row in graph for cell in row) else object)
    if not isinstance(graph, np.ndarray) or graph.ndim != 2 or graph.dtype.kind not in "biuf":
        return False
    return graph.shape[1] > 3 or (graph.shape[0] == graph.shape[1] > 1 and is_matrix(np.asarray(graph, dtype=float)))


def _edge_table(edges: Any, notes: list[str]) -> dict[str, Any]:
    if isinstance(edges, str):
        return {"edges": edges}
    rows = [list(edge) if isinstance(edge, list | tuple | np.ndarray) else edge for edge in edges]
    if any(isinstance(row, list) and len(row) > 2 and isinstance(row[-1], Mapping) for row in rows):
        if not all(isinstance(row, list) and len(row) > 1 for row in rows):
            raise InputError("links with attributes cannot be mixed with other forms. Give each as (A, B, {...}).")
        attributes = (
            row[-1] if isinstance(row[-1], Mapping) else dict(zip(["weight"], row[2:], strict=False)) for row in rows
        )
        return _inline(Listing([Link(row[0], row[1], own) for row, own in zip(rows, attributes, strict=True)]), notes)
    return {"edges": [_edge(row) if isinstance(row, list) else row for row in rows]}


def _edge(row: list[Any]) -> dict[str, Any]:
    if len(row) > 3:
        raise InputError(
            f"the link {row[0]} -> {row[1]} has {len(row)} parts. Give (A, B), (A, B, weight) or (A, B, {{...}})."
        )
    ends = [
        int(end) if isinstance(end, float) and end.is_integer() else str(end) if isinstance(end, tuple) else end
        for end in row[:2]
    ]
    return dict(
        zip(("source", "target", "weight"), [*ends, *(part for part in row[2:] if part is not None)], strict=False)
    )


def _inline(found: Listing, notes: list[str]) -> dict[str, Any]:
    edges, nodes, remarks = to_edges(found)
    notes += [f"graph: {remark}." for remark in remarks if remark != WHICH_WAY]
    table: dict[str, Any] = {"edges": [edge.model_dump(exclude_unset=True, exclude={"both_ways"}) for edge in edges]}
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    if alone := [node for node in dict.fromkeys(nodes) if node not in linked]:  # they would vanish unnoticed
        table["nodes"] = alone
    return table


def _plain(value: Any, files: dict[str, bytes]) -> Any:
    if isinstance(value, Mapping):
        if "kind" in value and not isinstance(value.get("data", ""), str | os.PathLike | Mapping):
            value = {**value, **_as_file(value["data"], value.get("target"), files)}
        return {str(key): _plain(item, files) for key, item in value.items()}
    if hasattr(value, "toarray"):
        from_matrix(value)  # so that its limits hold before it is filled in
        return value.toarray().tolist()
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), files)
    if isinstance(value, list | tuple | range):
        return [_plain(item, files) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        _check_arguments(value)
        return {"kind": "function", "name": name_function(value)}
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # which JSON can hold
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a {type(value).__name__} cannot go into a scenario. Give numbers, text, lists or arrays.")


def _check_arguments(function: Any) -> None:
    try:
        takes_time(function)
    except TypeError:
        raise InputError(
            f"{getattr(function, '__name__', 'the function')}{inspect.signature(function)} cannot be called with one "
            "point. Write it as f(s) or f(s, t), where s is a vector, and give any other argument a default."
        ) from None


def _as_file(data: Any, target: Any, files: dict[str, bytes]) -> dict[str, str]:
    """A DataFrame keeps the names of its columns, and `target` may be one of them."""
    names = list(getattr(data, "columns", ()))
    named = bool(names) and all(isinstance(name, str) for name in names)
    apart = target is not None and not (named and isinstance(target, str))
    try:
        data = data.toarray() if hasattr(data, "toarray") else data
        parts = [np.asarray(data, dtype=object if named else float), *([np.asarray(target)] if apart else [])]
        table = np.column_stack([part.astype(object) for part in parts])
        if table.ndim != 2 or not table.size or (apart and parts[1].size != len(table)):
            raise ValueError
    except (ValueError, TypeError):
        raise InputError("data must be numbers as (rows, columns), and target one value for each row.") from None
    header = names if named else [f"a{column + 1}" for column in range(table.shape[1] - apart)]
    if apart:
        target = "target" if "target" not in map(str.casefold, header) else "the target"
        header = [*header, target]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [header, *([int(cell) if isinstance(cell, bool) else cell for cell in row] for row in table.tolist())]
    )
    content = text.getvalue().encode()
    name = f"array-{hashlib.sha256(content).hexdigest()[:8]}.csv"
    files[name] = content
    return {"data": name} if target is None else {"data": name, "target": target}
