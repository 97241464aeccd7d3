"""Counter-based random numbers for kernels (the SplitMix64 output function).

A stream is one 64-bit counter. Each job takes one key from its stream and draws all it needs from
that key, so job j meets the same numbers whatever earlier jobs used: common random numbers.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cloudroute_env.support import Streams, inlined, kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def scramble(counter: Any) -> Any:
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def next_key(streams: Streams, row: Any) -> Any:
    """Advance stream `row`, and return a key that is unrelated to the earlier ones."""
    streams[row] += STRIDE
    return scramble(streams[row])


@inlined
def uniform(key: Any, draw: int) -> float:
    """Draw number `draw` of `key`, strictly between 0 and 1."""
    bits = scramble(key + np.uint64(draw) * STRIDE)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def _scramble_all(counters: Streams) -> None:
    for row in range(counters.size):
        counters[row] = scramble(counters[row] + STRIDE)


def seed_streams(seeds: Iterable[int]) -> Streams:
    """One stream per seed, of any size. Neighbouring seeds give unrelated streams."""
    prime = 2**64 - 59
    streams = np.array([int(seed) % prime for seed in seeds], dtype=np.uint64)
    _scramble_all(streams)
    return streams
