"""`cloudroute plot`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_baselines.selection.traffic import choose_traffic
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import check_output, checks

# The options that each kind of figure takes.
_KINDS = {
    "loss": ("nodes",),
    "demand": (),
    "split": ("against", "nodes"),
    "indices": ("against", "nodes", "state"),
    "gaps": ("against",),
    "policy": ("policy", "nodes"),
    "regret": ("policy", "nodes"),
}


def plot(
    kind: Annotated[str, Argument(help=f"One of {', '.join(_KINDS)}.")],
    source: Annotated[str, Argument(help="An instance; for gaps, a study's folder.")],
    out: Annotated[Path | None, Option(help="A .png, .svg or .pdf; by default KIND.png.")] = None,
    against: Annotated[str | None, Option(help="The parameter on the horizontal axis.")] = None,
    nodes: Annotated[str | None, Option(help="The nodes to show, by name or as in 1,3.")] = None,
    state: Annotated[int | None, Option(help="The job count at which to take the indices.")] = None,
    policy: Annotated[str | None, Option(help="A name or a saved agent; by default pi.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Draw a figure of the model, of a policy or of a study."""
    kind = checks.choice("kind", kind, _KINDS)
    out = out or Path(f"{kind}.png")
    check_output(out, overwrite)
    given: dict[str, Any] = {
        "against": against and checks.canonical(against),
        "nodes": nodes or None,
        "state": state,
        "policy": policy,
    }
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - _KINDS[kind]:
        raise ValueError(f"--{name} does not apply to {kind}")
    from cloudroute_baselines import plots  # Only here, as matplotlib is slow to load.
    from cloudroute_baselines.plots.canvas import FORMATS

    checks.choice("the file's ending", out.suffix[1:], FORMATS)
    if nodes:
        given["nodes"] = _node_numbers(load_instance(source), options.listed(nodes))
    if "policy" in _KINDS[kind]:
        policy_set = PolicySet(choose_traffic(load_instance(source)))
        policy_set.add(given.pop("policy", "pi"))
        given["agent"] = policy_set.agents.popitem()[1]
    plots.save_figure(getattr(plots, f"plot_{kind}")(source, **given), out, overwrite=overwrite)
    if as_json:
        print_json({"kind": kind, "out": str(out)})
    else:
        say(f"Wrote {out}")


def _node_numbers(instance: Instance, words: list[str]) -> list[int]:
    named = {node.name.strip().lower(): k for k, node in enumerate(instance.nodes, 1) if node.name}
    for word in words:
        if not (word.isdecimal() or word.lower() in named):
            advice = f"; {checks.hint(word, named)}" if named else ""
            raise ValueError(f"nodes must be numbers or names, and {word!r} is neither{advice}")
    return [named.get(word.lower()) or int(word) for word in words]
