"""Counter-based random numbers: draw k of a stream depends only on the stream's name and k."""

import hashlib
import json
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from agent.arrays import Array

# The constants of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MIXING_ROUNDS = ((np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)), (np.uint64(27), np.uint64(0x94D049BB133111EB)))
_LAST_SHIFT = np.uint64(31)
_BITS_OF_A_FLOAT = 53


def stream_key(*name: int | str) -> int:
    """64 bits that stand for a stream's name, such as its seed, its link and its purpose."""
    return int.from_bytes(hashlib.blake2b(f"[{_as_text(name)}]".encode(), digest_size=8).digest(), "little")


def stream_keys(seeds: Sequence[int], names: Sequence[tuple[int | str, ...]]) -> Array:
    """The `stream_key` of each seed followed by each name, as (seeds, names)."""
    endings = [f", {_as_text(name)}]".encode() for name in names]
    beginnings = (f"[{seed}".encode() for seed in seeds)
    digests = b"".join(
        hashlib.blake2b(first + rest, digest_size=8).digest() for first in beginnings for rest in endings
    )
    return np.frombuffer(digests, "<u8").reshape(len(seeds), len(names)).astype(np.uint64)


def _as_text(name: tuple[int | str, ...]) -> str:
    return ", ".join(map(_as_json, name))


@lru_cache(maxsize=2**14, typed=True)
def _as_json(word: int | str) -> str:
    return json.dumps(word)


def uniform(keys: Array, counters: Array) -> Array:
    """Draws in [0, 1) from SplitMix64. Both arguments are uint64, and broadcast."""
    bits = keys + counters * _INCREMENT
    for shift, multiplier in _MIXING_ROUNDS:
        bits ^= bits >> shift
        bits *= multiplier
    bits ^= bits >> _LAST_SHIFT
    bits >>= np.uint64(64 - _BITS_OF_A_FLOAT)
    return bits.view(np.int64) * 2.0**-_BITS_OF_A_FLOAT


def normal(keys: Array, counters: Array) -> Array:
    """As `uniform`, but from N(0, 1). Each draw takes two uniform ones."""
    even = counters * np.uint64(2)
    return _box_muller(uniform(keys, even), uniform(keys, even + np.uint64(1)))


def uniforms(count: int, *name: int | str, skip: int = 0) -> Array:
    """`count` draws of the named stream, after the first `skip`."""
    key = np.array([stream_key(*name)], dtype=np.uint64)
    return uniform(key, np.arange(skip, skip + count, dtype=np.uint64))


def normals(count: int, *name: int | str) -> Array:
    """The first `count` draws from N(0, 1) of the named stream."""
    return _box_muller(uniforms(count, *name, "radius"), uniforms(count, *name, "angle"))


def _box_muller(radius: Array, angle: Array) -> Array:
    """Normal draws from uniform ones. It is written here because numpy does not promise to keep its streams."""
    return np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * angle)
