"""Keep the entries of the scorecard, and write docs/scorecard.md from them.

`add FOLDER AGENT DESCRIPTION` makes an entry of one agent's runs in a benchmark's folder, and
`page` only writes the page again.
"""

import argparse
import re
from itertools import groupby
from pathlib import Path

from cloudroute_baselines.comparison import DEFAULT_STEPS
from cloudroute_env import instance_names, load_instance
from cloudroute_env.support import write_atomically
from cloudroute_training import load_scorecard
from cloudroute_training.benchmark.protocol import Problem, RunResult, Track, fingerprint
from cloudroute_training.benchmark.scorecard import (
    ENTRIES,
    POLICIES_FILE,
    cells,
    entries_of,
    entry_text,
    folder_runs,
    verdict,
)
from cloudroute_training.benchmark.tracks import TRACKS

PAGE = Path(__file__).parents[1] / "docs" / "scorecard.md"
OPENING = """\
# The scorecard

These are the entries to beat on [the tracks](tracks.md). That page has the protocols, and explains
[how to add an entry](tracks.md#adding-an-entry). A gap is how many percent an agent's final policy
earns less than the optimum, and its [regret](glossary.md#regret) is the profit that it has lost
while learning. Each figure is the median over the seeds, with its interval in brackets.

Among the learners are proximal policy optimization (PPO), a deep Q-network (DQN) and advantage
actor-critic (A2C). A row that is marked as a policy learns nothing, and is told the true rates.
Among those are the Bernoulli split (BS), and the individually optimal (IO), policy-improvement (PI)
and restless-bandit (RB) indices. An instance's name says whether its deadlines are to the beginning
of service (DBS) or to the end of service (DES).

The entries of the standard track are in [the results](results.md#the-suite) and with
[the scenarios](scenarios.md#results). `cloudroute scorecard --out FILE` draws all four tracks, with
the regret curves. `python benchmarks/scorecard.py page` writes this page from the entries' files.
"""


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown() -> str:
    parts = [OPENING.rstrip()]
    for track, tables in groupby(load_scorecard().tables, lambda rows: rows[0].track):
        if TRACKS[track].report:
            continue
        descriptions = [
            [f"`{agent}`", text] for agent, text in entries_of(TRACKS[track])[1].items()
        ]
        parts += [f"## The {track} track", _table(["entry", "what it is"], descriptions)]
        for rows in tables:
            parts += [f"### {rows[0].problem}", verdict(rows), _table(*cells(rows))]
    return "\n\n".join(parts) + "\n"


def _problems(track: Track) -> list[Problem]:
    """A track that has its own report takes entries on any named instance."""
    names = instance_names() if track.report else track.instances
    return [problem for name in names for problem in track.problems(load_instance(name), {})]


def _on_the_protocol(track: Track, runs: list[RunResult]) -> list[RunResult]:
    """The runs of the track's own problems and seeds, in order."""
    problems = [(p.name, fingerprint(p.instance)) for p in _problems(track)]
    places = {
        (*problem, seed): (n, seed) for n, problem in enumerate(problems) for seed in range(5)
    }
    placed = {
        (*places[key], run["agent"]): run
        for run in runs
        if (key := (run["problem"], run["fingerprint"], run["seed"])) in places
    }
    return [placed[key] for key in sorted(placed)]


def add(folder: Path, agent: str, description: str, name: str, overwrite: bool) -> None:
    track, runs = folder_runs(folder)
    if not re.fullmatch(r"[a-z][a-z0-9-]*", name) or f"{name}.json" == POLICIES_FILE:
        raise SystemExit("Give the entry a --name of small letters, digits and dashes.")
    own = _on_the_protocol(track, [run | {"agent": name} for run in runs if run["agent"] == agent])
    problems = {run["problem"] for run in own} if track.report else _problems(track)
    if not own or len(own) != 5 * len(problems):
        raise SystemExit(f"{agent} needs the seeds 0 to 4 on each of the track's problems.")
    if max(run["budget"] for run in own) > (steps := track.steps or DEFAULT_STEPS["tuned"]):
        raise SystemExit(f"An entry may take at most {steps:,} steps.")
    known = [*runs, *entries_of(track)[0]]
    policies = _on_the_protocol(track, [run for run in known if run["is_policy"]])
    extras = ("instance", "parameters", "curve", "recipe_version")
    text = entry_text(track, description, [{k: r[k] for k in r if k not in extras} for r in own])
    write_atomically(ENTRIES / track.name / f"{name}.json", text, overwrite=overwrite)
    text = entry_text(track, "Policies that are told the true rates.", policies)
    write_atomically(ENTRIES / track.name / POLICIES_FILE, text, overwrite=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("page")
    adding = commands.add_parser("add")
    adding.add_argument("folder", type=Path)
    adding.add_argument("agent")
    adding.add_argument("description")
    adding.add_argument("--name", help="What the scorecard calls it; by default AGENT.")
    adding.add_argument("--overwrite", action="store_true")
    args = parser.parse_args()
    if args.command == "add":
        add(args.folder, args.agent, args.description, args.name or args.agent, args.overwrite)
    write_atomically(PAGE, markdown(), overwrite=True)


if __name__ == "__main__":
    main()
