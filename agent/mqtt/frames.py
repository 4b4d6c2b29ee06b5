"""The wire format of state: consecutive frames of one agent, in one message.

A header, then the ids of the keyed fields as a JSON list, then little-endian float64 rows.
"""

import json
import math
import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.randomness import stream_key

MAGIC = b"CS"
VERSION = 1
NUMBER = np.dtype("<f8")
FEW_NUMBERS = 100  # below this, plain Python checks them quicker than numpy
MAX_MESSAGE_BYTES = 2**21
# Several frames or samples share a message only up to this size, since some brokers allow no more than 128 KB.
BATCH_BYTES = 100_000
MAX_IDS = 1024
# magic, version, the sender's tag, first step, frames, row width, bytes of ids
HEADER = struct.Struct("<2sBQQHII")
DROP_REASONS = ("truncated", "oversized", "repeated", "wrong_version", "foreign", "overflow")


class BadFrame(Exception):
    """Its argument is one of DROP_REASONS."""


class Frames(NamedTuple):
    first: int
    ids: tuple[str, ...]
    rows: Array


def sender_tag(run: str, agent: str) -> int:
    """Tells an agent's messages from those of any other agent or run. It is no secret."""
    return stream_key(run, agent)


@lru_cache(maxsize=4)
def _encode_ids(ids: tuple[str, ...]) -> bytes:
    return json.dumps(ids, ensure_ascii=False, separators=(",", ":")).encode()


def encode(tag: int, first: int, ids: tuple[str, ...], rows: Array) -> bytes:
    """`rows` has one entry for each frame along its first axis."""
    names = _encode_ids(ids)
    header = HEADER.pack(MAGIC, VERSION, tag, first, len(rows), rows.shape[-1], len(names))
    return header + names + rows.astype(NUMBER, copy=False).tobytes()


@lru_cache(maxsize=256)
def _decode_ids(names: bytes) -> tuple[str, ...]:
    try:
        ids = json.loads(names)
        if isinstance(ids, list) and all(isinstance(name, str) for name in ids) and len(set(ids)) == len(ids):
            "".join(ids).encode()  # JSON can spell half a surrogate pair, which could not be sent on
            return tuple(ids)
    except (ValueError, RecursionError):
        pass
    raise BadFrame("foreign")


def decode(payload: bytes, tag: int) -> Frames:
    """Raises BadFrame for anything but whole frames of finite numbers, from the sender with that tag."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadFrame("oversized")
    if not MAGIC.startswith(payload[: len(MAGIC)]):
        raise BadFrame("foreign")
    if len(payload) > len(MAGIC) and payload[len(MAGIC)] != VERSION:
        raise BadFrame("wrong_version")
    if len(payload) < HEADER.size:
        raise BadFrame("truncated")
    _magic, _version, sender, first, count, width, id_bytes = HEADER.unpack_from(payload)
    if sender != tag or count * width == 0:
        raise BadFrame("foreign")
    numbers_start = HEADER.size + id_bytes
    expected_size = numbers_start + NUMBER.itemsize * count * width
    if len(payload) != expected_size:
        raise BadFrame("oversized" if len(payload) > expected_size else "truncated")
    numbers = np.frombuffer(payload, NUMBER, offset=numbers_start)
    plainly_finite = len(numbers) < FEW_NUMBERS and math.isfinite(sum(numbers.tolist()))
    if not plainly_finite and not np.isfinite(numbers).all():
        raise BadFrame("foreign")
    return Frames(first, _decode_ids(payload[HEADER.size : numbers_start]), numbers.reshape(count, width))
