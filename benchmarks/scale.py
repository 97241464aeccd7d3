"""How time and peak memory grow with size: `make bench-scale`. Each case gets a fresh process."""

import contextlib
import io
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np

from cloudroute_baselines import evaluate, make_policy, solve
from cloudroute_cli import main
from cloudroute_env import Instance, Node, make_fleet, read_log, save_instance


def oracle(states: int, folder: Path) -> None:
    top = round(states**0.25) - 1
    nodes = [Node(m, mu, max(top, m)) for m, mu in ((2, 10), (5, 4), (8, 2.5), (10, 2))]
    instance = Instance(80, 0.3, 0.4, "dbs", nodes)
    solve(instance)
    evaluate(instance, "jsq")  # It reaches every state, unlike the other index policies.


def environments(count: int, folder: Path) -> None:
    envs = gym.make_vec("CloudRoute-v0", count)
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.ones(count, int))


def policies(nodes: int, folder: Path) -> None:
    for seed in range(5):
        fleet = make_fleet(nodes, seed=seed)
        for name in ("bs", "io", "pi", "rb", "residual", "jsq", "random"):
            make_policy(name, fleet)


def compare(nodes: int, folder: Path) -> None:
    save_instance(make_fleet(nodes), folder / "fleet.toml", overwrite=True)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["compare", str(folder / "fleet.toml")]) == 0


def log(rows: int, folder: Path, ending: str = "csv") -> None:
    assert len(read_log(folder / f"{rows}.{ending}", columns=["size"]).times) == rows


def write_log(rows: int, folder: Path) -> None:
    import polars as pl

    times = np.datetime64("2024-01-01", "us") + np.arange(rows) * 123_457
    frame = pl.DataFrame({"timestamp": times}).with_columns(user=pl.lit("u7"), size=812)
    frame.write_csv(folder / f"{rows}.csv")
    frame.write_parquet(folder / f"{rows}.parquet")


def measure(
    case: Callable[[int, Path], None], small: int, size: int, folder: Path
) -> tuple[float, float]:
    case(small, folder)  # Loads the kernels.
    start = time.perf_counter()
    case(size, folder)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


CASES = {
    "states": (oracle, 12**4, 18**4, 32**4),
    "environments": (environments, 10, 10**5, 10**6),
    "policies": (policies, 10, 100, 1000),
    "compare": (compare, 10, 100, 1000),
    "log": (log, 100, 10**6, 10**7),
    "parquet": (partial(log, ending="parquet"), 100, 10**6, 10**7),
}

if __name__ == "__main__":
    fresh = partial(ProcessPoolExecutor, 1, get_context("spawn"))
    for name in sys.argv[1:] or CASES:
        case, small, *sizes = CASES[name]
        results = []
        with tempfile.TemporaryDirectory() as scratch:
            for size in [small, *sizes] if name in ("log", "parquet") else []:
                with fresh() as pool:  # A child starts with its parent's peak of memory.
                    pool.submit(write_log, size, Path(scratch)).result()
            for size in sizes:
                with fresh() as pool:
                    results.append(pool.submit(measure, case, small, size, Path(scratch)).result())
                print(
                    f"{name:13}{size:12,}{results[-1][0]:9.2f} s{results[-1][1]:7.0f} MB",
                    flush=True,
                )
        print("{:>25}{:9.1f} ×{:7.1f} ×".format("growth", *np.divide(results[1], results[0])))
