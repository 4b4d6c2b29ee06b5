"""From the labels of a classifier's rows to ±1, decided over all the agents' rows together."""

from collections.abc import Collection, Mapping

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, join_some, suggest
from scenarios.tables.datasets import label_key

Class = float | str  # a label, whatever its spelling


def signs(labels: Mapping[str, Array], positives: Mapping[str, str | None]) -> dict[str, Array]:
    """±1 for each row, by agent.

    `positives` gives the label that each agent's cost names as +1. Where a cost names none, all the agents' rows
    together must have just two labels, and +1 is the later in sort order.
    """
    class_of = {text: label_key(text) for own in labels.values() for text in np.unique(own).tolist()}
    classes = set(class_of.values())
    named = {_named_class(positive, classes) for positive in positives.values() if positive is not None}
    default = _default_class(classes, named) if None in positives.values() else None
    signs_by_agent = {}
    for agent, own in labels.items():
        positive = positives[agent]
        chosen = default if positive is None else label_key(positive)
        spellings = [text for text, each in class_of.items() if each == chosen]
        signs_by_agent[agent] = np.where(np.isin(own, spellings), 1.0, -1.0)
    return signs_by_agent


def _named_class(positive: str, classes: set[Class]) -> Class:
    if label_key(positive) not in classes:
        raise InputError(f"positive: the label '{positive}' never occurs. {suggest(positive, _shown(classes))}")
    return label_key(positive)


def _default_class(classes: set[Class], named: set[Class]) -> Class:
    if len(classes) != 2:
        fix = "Name the one that counts as +1 with positive" if len(classes) > 2 else "Correct the column"
        raise InputError(
            f"a target of labels needs exactly two values over all the agents' rows, and this has {len(classes)} "
            f"({join_some(_shown(classes), 5)}). {fix}, or choose another target."
        )
    later = max(classes, key=lambda each: (isinstance(each, str), each))
    if named - {later}:
        raise InputError(
            f"some agents set positive = {_shown(named - {later})[0]}, while for the others {_shown([later])[0]} "
            "would count as +1. Set positive for every agent."
        )
    return later


def _shown(classes: Collection[Class]) -> list[str]:
    return sorted(each if isinstance(each, str) else f"{each:g}" for each in classes)
