"""`load_policy`, for every format that `export_policy` writes."""

from collections.abc import Callable
from pathlib import Path

from cloudroute_baselines.agents import ResolvedAgent
from cloudroute_env.model import Instance, InstanceLike, load_instance
from cloudroute_env.support import PathLike, checks

from ._formats import MAX_BYTES
from ._onnx_agent import OnnxAgent
from ._reading_tables import read_csv, read_json

_READERS: dict[str, Callable[[Path, Instance], ResolvedAgent]] = {
    ".json": read_json,
    ".csv": read_csv,
    ".tsv": read_csv,
    ".txt": read_csv,
    ".onnx": lambda path, instance: OnnxAgent(path, instance, path.name),
}


def is_exported(source: PathLike) -> bool:
    """Whether `source` names an exported policy, and not a saved agent."""
    path = Path(source).expanduser()
    return path.suffix.lower() in _READERS and path.name != "agent.json" and not path.is_dir()


def load_policy(path: PathLike, instance: InstanceLike) -> ResolvedAgent:
    """Read a policy that was exported as a table or as a network. It runs no code.

    Args:
        path: A .json, .csv or .onnx file, as docs/export.md describes them. A network from
            elsewhere must map a batch of raw observations to actions or to their probabilities.
        instance: The instance to act on. It must have the capacities that the policy is for, and
            its nodes, classes and regimes in the same order.

    Returns:
        A `Policy` for a table, and a function of a batch of observations for a network. A table
        that acts on an estimate of stale counts comes back as from `on_estimate`.

    Examples:
        >>> from pathlib import Path
        >>> from cloudroute_baselines import evaluate, load_policy
        >>> _ = Path("outsource.csv").write_text("action,share\\n0,1\\n1,0\\n2,0")
        >>> round(evaluate("tiny", load_policy("outsource.csv", "tiny")).profit, 6)
        0.5
    """
    instance, file = load_instance(instance), Path(path).expanduser()
    with checks.prefix_errors(file):
        ending = checks.choice("the file's ending", file.suffix, _READERS)
        if file.stat().st_size > MAX_BYTES:
            raise ValueError("the file is over the limit of 1 GB")
        return _READERS[ending](file, instance)
