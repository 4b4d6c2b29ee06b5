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

MAGIC, VERSION = b"CS", 1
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
    return stream_key(run, agent)


@lru_cache(maxsize=4)
def _encode_ids(ids: tuple[str, ...]) -> bytes:
    return json.dumps(ids, ensure_ascii=False, separators=(",", ":")).encode()


def encode(tag: int, first: int, ids: tuple[str, ...], rows: Array) -> bytes:
    """`rows` has one entry for each frame along its first axis."""
    names = _encode_ids(ids)
    header = HEADER.pack(MAGIC, VERSION, tag, first, len(rows), rows.shape[-1], len(names))
    return header + names + rows.astype("<f8", copy=False).tobytes()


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
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadFrame("oversized")
    if not MAGIC.startswith(payload[:2]):
        raise BadFrame("foreign")
    if len(payload) > 2 and payload[2] != VERSION:
        raise BadFrame("wrong_version")
    if len(payload) < HEADER.size:
        raise BadFrame("truncated")
    _, _, sender, first, count, width, name_bytes = HEADER.unpack_from(payload)
    if sender != tag or count * width == 0:
        raise BadFrame("foreign")
    start = HEADER.size + name_bytes
    if excess := len(payload) - start - 8 * count * width:
        raise BadFrame("oversized" if excess > 0 else "truncated")
    rows = np.frombuffer(payload, "<f8", offset=start)
    plainly_finite = len(rows) < 100 and math.isfinite(sum(rows.tolist()))  # quicker on few
    if not plainly_finite and not np.isfinite(rows).all():
        raise BadFrame("foreign")
    return Frames(first, _decode_ids(payload[HEADER.size : start]), rows.reshape(count, width))
