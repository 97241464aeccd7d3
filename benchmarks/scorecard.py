"""Keep the entries of the scorecard, and write the manual's tables from them.

`add FOLDER AGENT DESCRIPTION` makes an entry of one agent's runs in a benchmark's folder, and
`page` only writes the tables again. `order FOLDER` holds the entries of the unseen track against
the same agents' runs on other numbers.
"""

import argparse
import itertools
import re
from pathlib import Path
from typing import Any

from cloudroute_baselines.selection.learned import DEFAULT_STEPS
from cloudroute_env import instance_names, load_instance
from cloudroute_env.support import write_atomically
from cloudroute_training import Scorecard, load_scorecard
from cloudroute_training.benchmark.protocol.folder import BOOKKEEPING, RunResult
from cloudroute_training.benchmark.protocol.problem import Problem, fingerprint
from cloudroute_training.benchmark.protocol.track import Track
from cloudroute_training.benchmark.scorecard.mean_gaps import gap_sections
from cloudroute_training.benchmark.scorecard.reading import (
    ENTRIES,
    POLICIES_FILE,
    entries_of,
    entry_text,
    folder_runs,
)
from cloudroute_training.benchmark.scorecard.sections import Section, score_sections
from cloudroute_training.benchmark.scorecard.standings import limit_note
from cloudroute_training.benchmark.tracks import TRACKS

PAGE = Path(__file__).parents[1] / "docs" / "scorecard.md"
TUNING = 1000  # The entries also have the quick set from this number.
OPENING = """\
# The scorecard

These are the entries to beat on [the unseen track](unseen.md), on
[the transfer track](tasks.md#the-transfer-track) and on [the others](tracks.md).
`cloudroute scorecard` also gives their paired ratios, their times, every interval and
the course of their [regret](glossary.md#regret). The standard track is in
[the results](results.md#the-suite).

Among the learners are proximal policy optimization (PPO), a deep Q-network (DQN) and advantage
actor-critic (A2C). Landmarks and policies learn nothing. Among those are joining the shortest queue
(JSQ), the Bernoulli split (BS), and the individually optimal (IO), policy-improvement (PI) and
restless-bandit (RB) indices. A deadline is to the beginning of service (DBS) or to its end (DES).
"""


def _table(header: list[str], rows: list[list[str]]) -> str:
    filled = (row if row[1:] else [f"**{row[0]}**", *[""] * (len(header) - 1)] for row in rows)
    lines = [header, ["---"] * len(header), *filled]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _gaps(card: Scorecard, track: Track) -> Section:
    """A column for each of the track's problems."""
    tables = [{row.agent: row for row in t} for t in card.tables if t[0].track == track.name]
    agents = {agent: row.kind for table in tables for agent, row in table.items()}

    def cell(row: Any) -> str:
        regret = f" ({row.regret[max(row.regret)][0]:,.0f})" if row.regret else ""
        return f"{row.gap_percent:.3f}{regret}"

    rows = [
        [f"{agent} (policy)" if kind == "policy" else agent]
        + [cell(table[agent]) if agent in table else "" for table in tables]
        for agent, kind in agents.items()
    ]
    firsts = [next(iter(table.values())) for table in tables]
    steps = max(firsts[0].regret, default=0)
    regrets = f", with the regret after {steps:,} steps in brackets" if steps else ""
    caption = f"These are the median final gaps in percent{regrets}. {limit_note(firsts)}"
    return Section("", ["agent", *(row.problem for row in firsts)], rows, caption.strip())


def markdown() -> str:
    parts, card = [OPENING.rstrip()], load_scorecard()
    scores = score_sections(list(card.scores.values()))[:2]
    for track in (each for each in TRACKS.values() if each.name != "standard"):
        if track.shows_mean_gaps:
            first, *rest = itertools.chain(*map(gap_sections, card.mean_gaps))
        else:
            first, *rest = scores if track.is_scored else [_gaps(card, track)]
        about = entries_of(track)[1]
        rows = [[*row, about.get(row[0].split()[0], "")] if row[1:] else row for row in first.rows]
        table = _table([*first.header, "what it is"], rows)
        parts += [f"## The {track.name} track", first.caption, table]
        for each in rest:
            parts += [f"### {each.title}", _table(each.header, each.rows)]
    return "\n\n".join(parts) + "\n"


def _problems(track: Track, first: int, quick: bool = False) -> list[Problem]:
    """A track that has its own report takes entries on any named instance."""
    names = instance_names() if track.name == "standard" else track.instances
    suites = track.suites({"quick": quick, "first": first})
    instances = map(load_instance, itertools.chain(*(suites.get(name, [name]) for name in names)))
    return [problem for instance in instances for problem in track.problems(instance, {})]


def _on_the_protocol(
    track: Track, runs: list[RunResult], first: int, quick: bool = False
) -> list[RunResult]:
    """The runs of the track's own problems and seeds, in order."""
    problems = [(p.name, fingerprint(p.instance)) for p in _problems(track, first, quick)]
    places = {
        (*problem, seed): (n, seed)
        for n, problem in enumerate(problems)
        for seed in range(track.seeds)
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
    runs_of_it = [run | {"agent": name} for run in runs if run["agent"] == agent]
    if (first := runs[0].get("first", 0)) not in (0, TUNING) or runs[0][
        "protocol"
    ] != track.version:
        raise SystemExit(f"An entry follows today's protocol, from the number 0 or {TUNING:,}.")
    for quick in (False, True):
        own = _on_the_protocol(track, runs_of_it, first, quick)
        problems = (
            {run["problem"] for run in own}
            if track.name == "standard"
            else _problems(track, first, quick)
        )
        if own and len(own) == track.seeds * len(problems):
            break
    else:
        raise SystemExit(f"{agent} needs each of the track's seeds on each of its problems.")
    if max(run["budget"] for run in own) > (steps := track.steps or DEFAULT_STEPS["tuned"]):
        raise SystemExit(f"An entry may take at most {steps:,} steps.")
    known = [*runs, *(stored := entries_of(track)[0])]
    if track.name == "standard":  # Its suites are run apart, so an entry keeps its other runs.
        own = _on_the_protocol(
            track, [*(run for run in stored if run["agent"] == name), *own], first
        )
    policies = _on_the_protocol(track, [run for run in known if run["is_policy"]], first)
    extras = ("instance", "parameters", "curve", "recipe_version", "unfinished", *BOOKKEEPING)
    own, policies = ([{k: r[k] for k in r if k not in extras} for r in x] for x in (own, policies))
    home = ENTRIES / track.name / (f"from-{first}" if first else "")
    write_atomically(
        home / f"{name}.json", entry_text(track, description, own), overwrite=overwrite
    )
    text = entry_text(track, "Policies that are told the true rates.", policies)
    write_atomically(home / POLICIES_FILE, text, overwrite=True)


def order(folder: Path) -> None:
    """Do the entries whose intervals are apart keep their order on the folder's problems?"""
    before, after = load_scorecard().scores, load_scorecard(folder).scores
    agents = [agent for agent in before if agent in after]
    for agent in agents:
        was, now = before[agent], after[agent]
        spread = max(was.score / was.interval[0], was.interval[1] / was.score)
        print(f"{agent:15} {was.score:8.2f}, within a factor of {spread:.2f}; now {now.score:8.2f}")
    pairs = itertools.permutations(agents, 2)
    apart = [(a, b) for a, b in pairs if before[a].interval[0] > before[b].interval[1]]
    turned = [(a, b) for a, b in apart if after[a].score <= after[b].score]
    print(f"Of {len(apart)} pairs that were apart, {len(turned)} changed places.", *turned)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("page")
    commands.add_parser("order").add_argument("folder", type=Path)
    adding = commands.add_parser("add")
    adding.add_argument("folder", type=Path)
    adding.add_argument("agent")
    adding.add_argument("description")
    adding.add_argument("--name", help="What the scorecard calls it; by default AGENT.")
    adding.add_argument("--overwrite", action="store_true")
    args = parser.parse_args()
    if args.command == "order":
        return order(args.folder)
    if args.command == "add":
        add(args.folder, args.agent, args.description, args.name or args.agent, args.overwrite)
    write_atomically(PAGE, markdown(), overwrite=True)


if __name__ == "__main__":
    main()
