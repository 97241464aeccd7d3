"""`cloudroute instances`"""

from typing import Annotated

import tomli_w
from typer import Argument

from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, print_table, say
from cloudroute_env.model.draws import family_names
from cloudroute_env.model.files import as_dict, load_instance
from cloudroute_env.model.instance import context_shape
from cloudroute_env.model.named import instance_names
from cloudroute_env.model.states import count_states, describe_states


def instances(
    name: Annotated[str | None, Argument(help="Print this one as a file to start from.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the named instances, or print one as a file."""
    if name is not None:
        if as_json:
            print_json(as_dict(load_instance(name)))
        else:
            print(tomli_w.dumps(as_dict(load_instance(name))), end="")
        return
    named = [load_instance(each) for each in instance_names()]
    if as_json:
        entries = [
            as_dict(i) | {"capacities": i.capacities, "states": count_states(i)} for i in named
        ]
        print_json({"instances": entries, "families": family_names()})
        return
    print_table(
        [
            "name",
            "nodes",
            "classes",
            "regimes",
            "arrival rate",
            "abandonment rate",
            "outsourcing cost",
            "states",
        ],
        (
            [
                str(i.name),
                *map(str, (len(i.nodes), *context_shape(i)[::-1])),
                *(f"{x:g}" for x in (i.arrival_rate, i.abandonment_rate)),
                f"{i.outsourcing_cost:g}",
                describe_states(i).removesuffix(" states"),
            ]
            for i in named
        ),
    )
    say("Any draw has a name too, such as overloaded-3. The families are:")
    say(", ".join(family_names()))
