"""Today's code beside that of earlier releases, in the same run: part of `make bench-scale`.

The releases are taken from the git history. Each case runs in a process of its own, after a small
one that compiles the kernels. Arguments choose among compare, memory and log, which are held
against 0.1.0, and pace, reading and trace, which are held against the last release. One more
argument may name a log for trace, which otherwise makes up a bursty one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cloudroute_env import read_log

ROOT = Path(__file__).parents[1]
FIRST, LAST = "0ec2032", "839289b"
SYSTEMS = ROOT / "benchmarks" / "systems"

SOLVE_AND_EVALUATE = """
import sys
from cloudroute_baselines import evaluate, solve
from cloudroute_env import Instance, Node

nodes = [Node(m, mu, int(sys.argv[1])) for m, mu in ((2, 10), (5, 4), (8, 2.5), (10, 2))]
instance = Instance(80, 0.3, 0.6, "dbs", nodes)
print(solve(instance).profit, evaluate(instance, "jsq").profit)  # jsq reaches every state.
"""
WRITE_LOG = """
import pathlib, sys
sys.path.append("benchmarks")
from scale import write_log

write_log(10**7, pathlib.Path(sys.argv[1]))
"""
READ_LOG = """
import sys, time
from cloudroute_env import read_log

start = time.perf_counter()
assert len(read_log(sys.argv[1], columns=["size"]).times) == 10**7
print(time.perf_counter() - start)
"""
READ_CALLS = """
import sys, time
from cloudroute_env import read_log

start = time.perf_counter()
assert len(read_log(sys.argv[1]).durations) == 10**7
print(time.perf_counter() - start)
"""
WRITE_CALLS = """
import sys
import numpy as np, polars as pl

rng, rows = np.random.default_rng(0), 10**7
pl.DataFrame({
    "timestamp": np.datetime64("2024-01-01", "us") + rng.integers(1, 250_000, rows).cumsum(),
    "user": rng.integers(10**5, size=rows),
    "method": pl.Series(["GET", "POST"])[rng.integers(2, size=rows)],
    "status": pl.Series(["ok", "error"])[(rng.random(rows) < 0.02).astype(int)],
    "latency_ms": rng.integers(1, 500, rows),
}).write_csv(sys.argv[1])
"""
# It has 40 × 50 states, and its default capacities would be larger.
TWO_THOUSAND_STATES = {
    "arrival_rate": 2.5,
    "patience": 100,
    "outsourcing_cost": 0.4,
    "nodes": [
        {"servers": 4, "service_time": 4, "capacity": 39},
        {"servers": 8, "service_time": 4, "capacity": 49},
    ],
}
STEP = """
import sys, time
import gymnasium as gym, numpy as np

name, copies = f"cloudroute_env:{sys.argv[1]}-v0", int(sys.argv[2])
env = gym.make_vec(name, copies) if copies > 1 else gym.make(name)
actions = np.random.default_rng(0).integers(4, size=(500 if copies > 1 else 10_000, copies))
steps, times = actions if copies > 1 else actions.ravel().tolist(), []
env.reset(seed=0)
for _ in range(12):
    start = time.perf_counter()
    for action in steps:
        if env.step(action)[3] is True:
            env.reset()
    times.append(time.perf_counter() - start)
print(min(times))
"""


class Usage(NamedTuple):
    output: str
    processor_seconds: float
    seconds: float
    peak_bytes: int


def measure(tree: Path, *words: str) -> Usage:
    """Run Python with the packages in `tree`."""
    paths = os.pathsep.join(str(tree / part) for part in ("", "baselines", "training", "teaching"))
    start, options = time.perf_counter(), {"env": os.environ | {"PYTHONPATH": paths}, "cwd": tree}
    with subprocess.Popen(
        [sys.executable, *words], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0, words
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(output, used.ru_utime + used.ru_stime, time.perf_counter() - start, peak)


def compare(release: Path) -> None:
    found = {}
    for name, tree in {"today": ROOT, "0.1.0": release}.items():
        for system in ("small-call-centre", "call-centre"):
            words = "compare", str(SYSTEMS / f"{system}.toml"), "--json"
            words += "--policies", "optimal,bs,io,pi,rb"
            found[name] = usage = measure(tree, "-m", "cloudroute_cli", *words)
        print(
            f"compare, {name}: {usage.processor_seconds:.1f} s of processor time, "
            f"{usage.seconds:.1f} s on the clock"
        )
    now, then = found.values()
    rows = zip(*(json.loads(usage.output)["policies"] for usage in (now, then)), strict=True)
    difference = max(abs(a["profit"] - b["profit"]) for a, b in rows)
    assert difference < 1e-8
    print(
        f"{then.processor_seconds / now.processor_seconds:.1f}× in processor time and "
        f"{then.seconds / now.seconds:.1f}× on the clock; the profits differ by {difference:.0e}"
    )


def memory(release: Path) -> None:
    """The release refuses 20 million states, and is measured at one million."""
    for name, tree, top in [("0.1.0", release, 31), ("today", ROOT, 31), ("today", ROOT, 66)]:
        measure(tree, "-c", SOLVE_AND_EVALUATE, "15")
        idle, usage = (measure(tree, "-c", SOLVE_AND_EVALUATE, str(each)) for each in (10, top))
        states = (top + 1) ** 4
        print(
            f"memory, {name}: {states:,} states in {usage.seconds:.0f} s, "
            f"{usage.peak_bytes / states:.0f} bytes each, or "
            f"{(usage.peak_bytes - idle.peak_bytes) / states:.0f} without the libraries",
            flush=True,
        )


def log(release: Path) -> None:
    """The release cannot read Parquet, so that too is held against its time for CSV."""
    with tempfile.TemporaryDirectory() as scratch:
        measure(ROOT, "-c", WRITE_LOG, scratch)
        runs = {"0.1.0, CSV": (release, "csv"), "today, CSV": (ROOT, "csv")}
        runs["today, Parquet"], first = (ROOT, "parquet"), None
        for name, (tree, ending) in runs.items():
            usage = measure(tree, "-c", READ_LOG, f"{scratch}/10000000.{ending}")
            seconds = float(usage.output)
            first = first or seconds
            peak = usage.peak_bytes / 1e6
            print(f"log, {name}: {seconds:.1f} s, {first / seconds:.1f}×, {peak:.0f} MB")


def best_of(turns: int, release: Path, *words: str, timed: bool = False) -> tuple[float, float]:
    """Today's seconds and the release's, in turns. A `timed` program prints its own."""
    usages = [[measure(tree, *words) for tree in (ROOT, release)] for _ in range(turns)]
    now, then = (
        min(float(each.output) if timed else each.seconds for each in own)
        for own in zip(*usages, strict=True)
    )
    return now, then


def pace(release: Path) -> None:
    cases = {
        f"{name}, {copies} at once": ("-c", STEP, name, str(copies))
        for name in ("CloudRoute", "CloudRouteStale", "CloudRouteJobs")
        for copies in (1, 1024)
    }
    cases["compare"] = "-m", "cloudroute_cli", "compare", str(SYSTEMS / "call-centre.toml")
    for name, words in cases.items():
        now, then = best_of(5, release, *words, timed=name != "compare")
        print(f"pace, {name}: {then / now:.2f}× the last release's speed", flush=True)


def reading(release: Path) -> None:
    """Ten million rows, once with only a size and once with labels and durations."""
    with tempfile.TemporaryDirectory() as scratch:
        measure(ROOT, "-c", WRITE_LOG, scratch)
        measure(ROOT, "-c", WRITE_CALLS, f"{scratch}/calls.csv")
        for name, program in {"10000000.csv": READ_LOG, "calls.csv": READ_CALLS}.items():
            now, then = best_of(5, release, "-c", program, f"{scratch}/{name}", timed=True)
            print(f"reading, {name}: {now:.2f} s, {then / now:.2f}× the last release's speed")


def trace(release: Path) -> None:
    """The whole command on one log, and on that log several times over."""
    given = [word for word in sys.argv[1:] if Path(word).is_file()]
    gaps = (
        np.diff(read_log(given[0]).times)
        if given
        else np.random.default_rng(0).lognormal(0, 2, 8800)
    )
    with tempfile.TemporaryDirectory() as scratch:
        system, path = Path(scratch, "system.json"), Path(scratch, "log.csv")
        system.write_text(json.dumps(TWO_THOUSAND_STATES))
        words = "-m", "cloudroute_cli", "compare", str(system), "--trace", str(path), "--json"
        for copies in (1, 2, 4, 8):
            np.savetxt(path, np.tile(gaps, copies).cumsum(), "%.6f", header="time_s", comments="")
            assert json.loads(measure(ROOT, *words).output)["gap_to"] == "foresight optimum"
            now, then = best_of(3, release, *words)
            print(
                f"trace, {copies * len(gaps):,} requests: {now:.1f} s, {now / then:.1f} times as "
                "long as the last release",
                flush=True,
            )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (compare, memory, log, pace, reading, trace)}
    for case in [word for word in sys.argv[1:] if not Path(word).is_file()] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            line = ["git", "archive", FIRST if case in ("compare", "memory", "log") else LAST]
            archive = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True)
            subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
            cases[case](Path(scratch))
