"""The generalist's network, and its file. The functions take NumPy arrays or PyTorch tensors.

Two perceptrons run once for an instance. One gives each place a cost, a key and a vector, and the
other gives each total number of jobs a vector. What is left to do for a job is small:

    query = relu(the total's vector + Σ_k the vector of node k's place) · W
    score of node k = the cost of its place + its key · query

A score estimates what the job costs there over outsourcing it, and the lowest one below 0 wins.
That is the form which the optimal differences h(x + e_k) − h(x) take, to first order, if the bias h
is a function of a sum over the nodes.
"""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.support import Floats32, checks, read_arrays

from .features import PLACE_FEATURES, TOTAL_FEATURES, Features

FORMAT_VERSION = 1
POOLED, KEYS = 32, 16
_SCALE = 0.1  # Of the scores, so that outputs of about 1 suit them.
_WIDTHS = {"place": (PLACE_FEATURES, 128, 128), "total": (TOTAL_FEATURES, 64, 64)}
_OUTPUTS = {"place": 1 + KEYS + POOLED, "total": POOLED}

Weights = Mapping[str, Any]


class Embedded(NamedTuple):
    """A row for each place or each total, and the matrix W."""

    costs: Any
    keys: Any
    vectors: Any
    totals: Any
    query: Any


def weight_shapes() -> dict[str, tuple[int, ...]]:
    """The last layer of each perceptron also sees the features."""
    shapes: dict[str, tuple[int, ...]] = {"query": (POOLED, KEYS)}
    for name, (features, first, second) in _WIDTHS.items():
        layers = {"1": (features, first), "2": (first, second), "3": (second, _OUTPUTS[name])}
        shapes |= {f"{name}_weights{n}": shape for n, shape in layers.items()}
        shapes |= {f"{name}_biases{n}": shape[1:] for n, shape in layers.items()}
        shapes[f"{name}_skip"] = features, _OUTPUTS[name]
    return shapes


def _silu(values: Floats32) -> Floats32:
    return values * (1 + np.tanh(values / 2)) / 2


def embed(weights: Weights, features: Features, silu: Callable[[Any], Any] = _silu) -> Embedded:
    """For tensors, `silu` is PyTorch's."""

    def perceptron(name: str, inputs: Any) -> Any:
        def layer(number: int, values: Any) -> Any:
            return values @ weights[f"{name}_weights{number}"] + weights[f"{name}_biases{number}"]

        return layer(3, silu(layer(2, silu(layer(1, inputs))))) + inputs @ weights[f"{name}_skip"]

    places = perceptron("place", features.places)
    return Embedded(
        features.costs + _SCALE * places[:, 0],
        places[:, 1 : 1 + KEYS],
        places[:, 1 + KEYS :] * features.shares[:, None],
        perceptron("total", features.totals),
        _SCALE * weights["query"],
    )


def node_scores(
    tables: Embedded, places: Any, totals: Any, take: Callable[[Any, Any], Any] = lambda a, i: a[i]
) -> Any:
    """[state, node] from the rows that `rows_of` gives. `take` may be a quicker way to index."""
    hidden = take(tables.totals, totals) + take(tables.vectors, places).sum(1)
    query = hidden.clip(min=0) @ tables.query
    return take(tables.costs[:, None], places)[..., 0] + (
        take(tables.keys, places) * query[:, None]
    ).sum(2)


def weights_file(weights: Weights) -> bytes:
    content = io.BytesIO()
    arrays: dict[str, Any] = {"format_version": float(FORMAT_VERSION), **weights}
    np.savez(content, **arrays)
    return content.getvalue()


def read_weights(path: Path) -> dict[str, Floats32]:
    arrays = read_arrays(path)
    if (version := arrays.pop("format_version", np.zeros(2))).shape == ():
        checks.format_version(int(version), FORMAT_VERSION)
    if version.shape or {name: array.shape for name, array in arrays.items()} != weight_shapes():
        raise ValueError("these are not the weights that `cloudroute pretrain` writes")
    return {name: array.astype(np.float32) for name, array in arrays.items()}
