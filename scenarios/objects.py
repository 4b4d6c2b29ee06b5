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
from agent.errors import InputError, located
from agent.usercode import name_function
from scenarios.graphs.formats.matrix import WHICH_WAY, from_matrix
from scenarios.graphs.formats.matrix_or_edges import is_matrix
from scenarios.graphs.listing import Link, Listing, from_networkx, to_edges
from scenarios.keys import full_key
from scenarios.loading import WrittenScenario

MOST_PARTS_OF_A_LINK = 3  # its source, its target and its weight


def apply(written: WrittenScenario, settings: Mapping[str, Any]) -> WrittenScenario:
    written = replace(written, files=dict(written.files), notes=list(written.notes), sources=list(written.sources))
    return written.with_settings({full_key(key): to_document(key, value, written) for key, value in settings.items()})


def to_document(key: str, value: Any, written: WrittenScenario) -> Any:
    """A Python value as a scenario file would hold it. Arrays of data join the source's files."""
    with located(f"{written.label}: {key}"):
        if key == "graph":
            value = _graph_table(value, written.notes)
        elif key == "graph.edges" and not isinstance(value, str | Mapping):
            value = _graph_table({"edges": value}, written.notes)["edges"]
        return _plain(value, written.files)


def _graph_table(graph: Any, notes: list[str]) -> Any:
    if isinstance(graph, str | os.PathLike):
        return {"file": graph}
    # The libraries are known by their methods, so that none has to be imported.
    if hasattr(graph, "is_directed"):  # networkx
        return _inline(from_networkx(graph), notes)
    if isinstance(graph, Mapping) and not hasattr(graph, "data"):  # networkx's view of edges is a mapping too
        return _with_plain_values(graph, notes)
    if hasattr(graph, "columns"):  # pandas
        return _inline(_from_data_frame(graph), notes)
    if hasattr(graph, "tocoo"):  # scipy.sparse
        return _inline(from_matrix(graph), notes)
    if _is_square(graph):
        return _inline(from_matrix(np.asarray(graph)), notes)
    return _edge_table(graph, notes) if isinstance(graph, Iterable) else graph


def _with_plain_values(table: Mapping[str, Any], notes: list[str]) -> Mapping[str, Any]:
    """A [graph] table, whose matrix or edges may be Python objects."""
    if hasattr(table.get("matrix"), "columns"):
        other_keys = {key: table[key] for key in table if key != "matrix"}
        return {**other_keys, **_graph_table(table["matrix"], notes)}
    if isinstance(table.get("edges"), Iterable):
        return {**table, **_edge_table(table["edges"], notes)}
    return table


def _from_data_frame(frame: Any) -> Listing:
    if list(frame.index) == list(frame.columns):
        return from_matrix(frame.to_numpy(), list(frame.columns))
    if not {"source", "target"} <= set(frame.columns):
        raise InputError("a DataFrame needs the columns source and target, or the same labels on rows and columns.")
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return Listing([Link(row.pop("source"), row.pop("target"), row) for row in rows])


def _is_square(graph: Any) -> bool:
    """A list of tuples is always one of links."""
    if isinstance(graph, list) and all(isinstance(row, list) and len(row) == len(graph) for row in graph):
        graph = np.array(graph, dtype=None if all(np.isscalar(cell) for row in graph for cell in row) else object)
    if not isinstance(graph, np.ndarray) or graph.ndim != 2 or graph.dtype.kind not in "biuf":
        return False
    rows, columns = graph.shape
    return columns > MOST_PARTS_OF_A_LINK or (rows == columns > 1 and is_matrix(np.asarray(graph, dtype=float)))


def _edge_table(edges: Any, notes: list[str]) -> dict[str, Any]:
    if isinstance(edges, str):
        return {"edges": edges}
    rows = [list(edge) if isinstance(edge, list | tuple | np.ndarray) else edge for edge in edges]
    if any(isinstance(row, list) and len(row) > 2 and isinstance(row[-1], Mapping) for row in rows):
        if not all(isinstance(row, list) and len(row) > 1 for row in rows):
            raise InputError("links with attributes cannot be mixed with other forms. Give each as (A, B, {...}).")
        return _inline(Listing([Link(row[0], row[1], _attributes(row)) for row in rows]), notes)
    return {"edges": [_edge(row) if isinstance(row, list) else row for row in rows]}


def _attributes(row: list[Any]) -> Any:
    if isinstance(row[-1], Mapping):
        return row[-1]
    return {"weight": row[2]} if len(row) > 2 else {}


def _edge(row: list[Any]) -> dict[str, Any]:
    if len(row) > MOST_PARTS_OF_A_LINK:
        raise InputError(
            f"the link {row[0]} -> {row[1]} has {len(row)} parts. Give (A, B), (A, B, weight) or (A, B, {{...}})."
        )
    edge = dict(zip(("source", "target"), map(_plain_id, row), strict=False))  # the schema reports a missing end
    if len(row) > 2 and row[2] is not None:
        edge["weight"] = row[2]
    return edge


def _plain_id(node: Any) -> Any:
    """In an array with weights the id 1 is 1.0, and the nodes of a grid are tuples."""
    if isinstance(node, float) and node.is_integer():
        return int(node)
    return str(node) if isinstance(node, tuple) else node


def _inline(listed: Listing, notes: list[str]) -> dict[str, Any]:
    """Gives it as a [graph] table that lists its edges."""
    edges, nodes, remarks = to_edges(listed)
    notes += [f"graph: {remark}." for remark in remarks if remark != WHICH_WAY]
    table: dict[str, Any] = {"edges": [edge.model_dump(exclude_unset=True, exclude={"both_ways"}) for edge in edges]}
    if listed.places and not listed.places.doubt:  # without them, whatever needs a distance asks for positions
        table["positions"] = {name: list(point) for name, point in listed.places.flat().items()}
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    if alone := [node for node in dict.fromkeys(nodes) if node not in linked]:  # they would vanish unnoticed
        table["nodes"] = alone
    return table


def _plain(value: Any, files: dict[str, bytes]) -> Any:
    if isinstance(value, Mapping):
        if "kind" in value and not isinstance(value.get("data", ""), str | os.PathLike | Mapping):
            value = {**value, **_as_file(value["data"], value.get("target"), files)}
        return {str(key): _plain(item, files) for key, item in value.items()}
    if hasattr(value, "to_csv") and hasattr(value, "columns"):  # a DataFrame of positions
        content = value.to_csv(index=value.index.name is not None).encode()
        files[name := f"table-{hashlib.sha256(content).hexdigest()[:8]}.csv"] = content
        return name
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
    has_names = bool(names) and all(isinstance(name, str) for name in names)
    target_is_apart = target is not None and not (has_names and isinstance(target, str))
    try:
        dense = data.toarray() if hasattr(data, "toarray") else data
        parts = [np.asarray(dense, dtype=object if has_names else float)]
        if target_is_apart:
            parts.append(np.asarray(target))
        table = np.column_stack([part.astype(object) for part in parts])
        if table.ndim != 2 or not table.size or (target_is_apart and parts[1].size != len(table)):
            raise ValueError
    except (ValueError, TypeError):
        raise InputError("data must be numbers as (rows, columns), and target one value for each row.") from None
    features = table.shape[1] - 1 if target_is_apart else table.shape[1]
    header = names if has_names else [f"a{column + 1}" for column in range(features)]
    if target_is_apart:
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
