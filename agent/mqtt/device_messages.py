"""What an external agent's process and the user's program say to each other. Each message is one JSON object."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Array, State

STOP = b'{"stop":true}'
SPARE_BYTES = 1000  # in an answer, beside its numbers and ids
BYTES_PER_NUMBER = 100

PACKET_TYPE_BYTES = 1
TOPIC_LENGTH_BYTES = 2
BITS_PER_LENGTH_BYTE = 7


class BadAnswer(Exception):
    """Its message says what is wrong with the answer."""


def to_payload(message: Mapping[str, Any]) -> bytes:
    return json.dumps(message, separators=(",", ":"), ensure_ascii=False).encode()


def packet_size(topic: str, payload: bytes) -> int:
    """Gives the bytes of the MQTT 3.1.1 packet that carries it at QoS 0. A small client's buffer must hold them all."""
    body = TOPIC_LENGTH_BYTES + len(topic.encode()) + len(payload)
    return PACKET_TYPE_BYTES + math.ceil(body.bit_length() / BITS_PER_LENGTH_BYTE) + body


def as_json(rows: Mapping[str, Array], keyed: Sequence[str], ids: Sequence[str]) -> dict[str, Any]:
    """A keyed part leaves out its zeros. So an ask does not depend on which ids happen to have been heard of."""
    parts = {name: row.tolist() for name, row in rows.items()}
    for name in parts.keys() & keyed:
        parts[name] = {key: value for key, value in sorted(zip(ids, parts[name], strict=False)) if value}
    return parts


class AnswerForm:
    """What an answer must hold: k, x, and the algorithm's shared parts. Those that are empty may be left out."""

    def __init__(self, state: State, shared: Sequence[str], keyed: Sequence[str]) -> None:
        self._widths = {name: None if name in keyed else state[name].shape[-1] for name in ("x", *shared)}

    def outline(self, step: int) -> str:
        parts = (
            f'"{name}": {"{id: number}" if width is None else f"[{width} finite numbers]"}'
            for name, width in self._widths.items()
            if width != 0
        )
        return f'{{"k": {step}, {", ".join(parts)}}}'.replace("[1 finite numbers]", "[1 finite number]")

    def read(self, payload: bytes, ids: Sequence[str]) -> tuple[int, dict[str, Any]]:
        """Its step and its parts. `ids` are those that the agent has heard of. Raises a BadAnswer."""
        numbers = sum(width or len(ids) for width in self._widths.values())
        if len(payload) > SPARE_BYTES + BYTES_PER_NUMBER * numbers + len(self._widths) * len(json.dumps(ids)):
            raise BadAnswer(f"it is too large, with {len(payload):,} bytes")
        try:
            answer = json.loads(payload)
        except (ValueError, RecursionError):
            raise BadAnswer("it is not JSON") from None
        if not isinstance(answer, dict) or not _is_finite(step := answer.pop("k", None)) or step % 1:
            raise BadAnswer("it is not an object with a whole number k")
        answer = {name: [] for name, width in self._widths.items() if width == 0} | answer
        if missing := [name for name in self._widths if name not in answer]:
            raise BadAnswer(f"it lacks the part {missing[0]!r}")
        if extra := [name for name in answer if name not in self._widths]:
            raise BadAnswer(f"it has the part {extra[0][:40]!r}, which the algorithm does not share")
        for name, width in self._widths.items():
            _check_part(name, answer[name], width, ids)
        return int(step), answer

    def as_state(self, parts: Mapping[str, Any], ids: Sequence[str]) -> State:
        rows = {
            name: [parts[name].get(key, 0) for key in ids] if width is None else parts[name]
            for name, width in self._widths.items()
        }
        return {name: np.array(row, dtype=float).reshape(1, 1, -1) for name, row in rows.items()}


def _check_part(name: str, part: Any, width: int | None, ids: Sequence[str]) -> None:
    if width is None:
        if not isinstance(part, dict):
            raise BadAnswer(f"its {name!r} is not an object by id")
        if unknown := [key for key in part if key not in ids]:
            raise BadAnswer(f"its {name!r} has the id {unknown[0][:40]!r}, which this agent has not heard of")
        numbers = list(part.values())
    else:
        numbers = part if isinstance(part, list) else [part]
        if len(numbers) != width:
            raise BadAnswer(f"its {name!r} has the length {len(numbers)}")
    if not all(map(_is_finite, numbers)):
        raise BadAnswer(f"its {name!r} holds something other than finite numbers")


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308 and math.isfinite(value)
