"""`cloudroute diagnose`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cloudroute_baselines as baselines
from cloudroute_baselines.diagnosis.diagnose import SOUND_GAP
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_baselines.selection.traffic import choose_traffic
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import note, print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.states import headline
from cloudroute_env.support import check_page


def diagnose(
    source: options.InstanceName,
    agent: Annotated[
        str, Argument(metavar="AGENT", help="A saved agent, an exported policy or a policy's name.")
    ],
    discount: Annotated[float | None, Option(help="Its discount; a saved agent knows it.")] = None,
    reward: Annotated[str | None, Option(help="expected or realized; likewise.")] = None,
    deterministic: Annotated[
        bool,
        Option("--deterministic/--sample", help="Take its best action, or sample as in training."),
    ] = True,
    tolerance: Annotated[float, Option(help="Up to this gap, nothing is wrong.")] = SOUND_GAP,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Say why an agent falls short of the optimum, and what to try."""
    instance = load_instance(source)
    if html:
        check_page(html, overwrite)
    policy_set = PolicySet(choose_traffic(instance))
    policy_set.add(agent)
    found = baselines.diagnose(
        instance,
        policy_set.agents.popitem()[1],
        discount=discount,
        reward=reward,
        deterministic=deterministic,
        tolerance=tolerance,
    )
    if as_json:
        print_json(found.to_dict())
    else:
        say(headline(instance))
        print(found)
    if html:
        found.save_html(html, overwrite=overwrite)
        note(f"Wrote {html}")
