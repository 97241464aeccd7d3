"""A network in ONNX, run by onnxruntime."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_baselines.evaluation.adapter.fit import require_same_order, space_for
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import Instance, context_shape, title
from cloudroute_env.model.states import count_flags
from cloudroute_env.support import Array, checks

from .formats import FORMAT_VERSION, format_version_for, require_capacities, require_contexts

_INPUT_TYPES = {"float": np.float32, "double": np.float64, "int64": np.int64, "int32": np.int32}


def onnx_metadata(setting: Setting) -> dict[str, str]:
    """What an exported network says about itself. Each value is JSON."""
    instance, is_stale = setting.instance, setting.refresh is not None
    fields: dict[str, Any] = {
        "format_version": format_version_for(instance, is_stale),
        "capacities": instance.capacities,
        "observe_rates": setting.workload is not None,
        "instance": as_dict(instance),
    }
    if is_stale:
        fields["refresh"] = setting.refresh
    if count_flags(instance):
        fields["regimes"], fields["classes"] = context_shape(instance)
    return {f"cloudroute.{key}": json.dumps(value) for key, value in fields.items()}


class OnnxAgent:
    """A function of a batch of observations. The network's first output is the agent's answer."""

    def __init__(self, source: Path | bytes, instance: Instance, name: str = "onnx") -> None:
        import onnxruntime

        self.name, options = name, onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self._session = onnxruntime.InferenceSession(source, options, ["CPUExecutionProvider"])
        except Exception as error:  # The library's errors share no base class.
            raise ValueError(f"onnxruntime cannot open the network: {error}") from None
        stored = self._session.get_modelmeta().custom_metadata_map
        about = {
            k.partition(".")[2]: json.loads(v)
            for k, v in stored.items()
            if k.startswith("cloudroute.")
        }
        checks.format_version(about.get("format_version", 1), FORMAT_VERSION)
        require_same_order(about.get("instance"), instance)
        require_capacities(instance, about.get("capacities", instance.capacities))
        if about:
            require_contexts(instance, about.get("regimes", 1), about.get("classes", 1))
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) not in (1, 2):
            raise ValueError("the network must have one input, which is a batch of observations")
        self._input, (*batch, columns) = inputs[0].name, inputs[0].shape
        self._has_batch, self._rows = bool(batch), batch[0] if batch else 1
        if not (isinstance(self._rows, int) or self._session.get_outputs()[0].shape):
            self._rows = 1  # One number can answer only one observation.
        refresh = checks.number("refresh", about["refresh"], 0) if "refresh" in about else None
        if not about and columns == space_for(instance, False, np.inf).shape[0]:
            refresh = np.inf  # Only stale observations are as long as that.
        self.made_on = as_dict(instance)
        self.observation_space = space_for(instance, bool(about.get("observe_rates")), refresh)
        if isinstance(columns, int) and columns != (width := self.observation_space.shape[0]):
            raise ValueError(
                f"the network takes {columns} numbers, and {title(instance)} has {width}"
            )
        kind = checks.choice("the input's type", inputs[0].type[len("tensor(") : -1], _INPUT_TYPES)
        self._type = _INPUT_TYPES[kind]

    def _run(self, observations: Array) -> Array:
        try:
            given = observations if self._has_batch else observations[0]
            output = np.asarray(self._session.run(None, {self._input: given})[0])
        except Exception as error:
            raise ValueError(f"{self.name}: onnxruntime cannot run the network: {error}") from None
        return output.reshape(1, -1) if len(observations) == 1 else output

    def __call__(self, observations: Any) -> Array:
        batch = np.ascontiguousarray(observations, self._type)
        if not isinstance(self._rows, int):
            return self._run(batch)
        # The network was exported for batches of one size, so the last one is filled up.
        padded = np.pad(batch, [(0, -len(batch) % self._rows), (0, 0)], "edge")
        parts = map(self._run, padded.reshape(-1, self._rows, batch.shape[1]))
        return np.concatenate(list(parts))[: len(batch)]
