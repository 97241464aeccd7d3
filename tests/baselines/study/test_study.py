import csv
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client

from cloudroute_baselines import load_study, run_study
from cloudroute_baselines.study import grid as _grid
from cloudroute_baselines.study import study as _study
from cloudroute_baselines.study.grid import StudyGrid, StudyPoint, load_grid
from support import COMMAND, run, run_json

SMALL = {
    "mu1": [1, 2],
    "load": [0.9, 1.2],
    "abandonment_rate": 0.5,
    "servers": [2, 3],
    "capacity": 12,
}


@pytest.mark.slow
def test_a_seeded_sample_of_the_test_bed_against_the_published_tables():
    grid, rng = StudyGrid(), np.random.default_rng(0)
    for deadline, published in _grid.PUBLISHED_GAPS.items():
        points = [point for point in grid.points() if point.deadline == deadline]
        assert len(points) == 5040
        sample = [grid.instance(points[k]) for k in rng.choice(5040, 250, replace=False)]
        table = np.array([_study.profits(i, [*published, "residual"], "share") for i in sample])
        *gaps, residual = 100 * (1 - table[:, 1:] / table[:, :1]).T
        for found, (least, mean, most) in zip(gaps, published.values(), strict=True):
            assert least - 0.006 <= found.min() <= found.max() <= most + 0.006
            assert found.mean() == pytest.approx(mean, abs=0.006 + 3 * found.std() / 250**0.5)
        assert residual.mean() < 0.03


@pytest.mark.parametrize(
    ("point", "policy"),
    [
        (("dbs", 2.5, 1.3, 1.1, 0.5), "bs"),
        (("dbs", 5.0, 1.5, 0.7, 0.4), "io"),
        (("dbs", 1.0, 1.1, 1.0, 0.3), "pi"),
        (("dbs", 4.5, 1.0, 0.2, 0.8), "rb"),
        (("des", 3.0, 0.9, 1.1, 0.6), "bs"),
        (("des", 5.0, 1.3, 1.1, 0.6), "io"),
        (("des", 1.5, 0.9, 1.1, 0.8), "pi"),
        (("des", 4.0, 1.1, 0.2, 0.8), "rb"),
    ],
)
def test_the_worst_instances_give_the_published_maxima(point, policy):
    best, profit = _study.profits(StudyGrid().instance(StudyPoint(*point)), [policy], "share")
    assert 100 * (1 - profit / best) == pytest.approx(
        _grid.PUBLISHED_GAPS[point[0]][policy][2], abs=0.006
    )


def test_results_have_the_stated_columns_in_full_precision(tmp_path):
    study = run_study(tmp_path, SMALL, workers=1)
    with (tmp_path / "results.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == [*StudyPoint._fields, "optimal", "bs", "io", "pi", "rb", "residual"]
    assert len(rows) == 64
    np.testing.assert_equal(load_study(tmp_path).columns, study.columns)


def test_results_saved_again_by_a_spreadsheet(tmp_path):
    study, path = run_study(tmp_path, SMALL, workers=1), tmp_path / "results.csv"
    text = path.read_text().replace(",", ";").replace(".", ",").upper()
    path.write_text(f"My study\n\n{text};;;\n", encoding="utf-16")
    np.testing.assert_equal(load_study(path).columns, study.columns)


def test_one_failure_loses_nothing_and_is_tried_again(tmp_path, monkeypatch):
    clean, real = run_study(tmp_path / "clean", SMALL, workers=1), _study.profits
    victim = load_grid(SMALL).instance(StudyPoint("des", 2, 0.9, 0.5, 0.3))
    with monkeypatch.context() as patch:
        patch.setattr(_study, "profits", lambda i, *rest: 1 / 0 if i == victim else real(i, *rest))
        partial = run_study(tmp_path / "s", SMALL, workers=1)
    assert len(partial.columns["pi"]) == 63
    assert [(f["mu1"], f["error"][:17]) for f in partial.failures] == [(2, "ZeroDivisionError")]
    np.testing.assert_equal(run_study(tmp_path / "s", SMALL, workers=1).columns, clean.columns)


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_file(tmp_path):
    (tmp_path / "grid.toml").write_text("mu1 = [2.5]\nload = [1.1, 1.4]\n")
    words = ["study", "--grid", "grid.toml", "--out"]
    journal = tmp_path / "killed" / "study-journal.jsonl"
    with subprocess.Popen(
        [*COMMAND, *words, "killed", "--workers", "2"], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as process:
        while not (journal.exists() and journal.stat().st_size) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not (tmp_path / "killed" / "results.csv").exists()
    kept = journal.read_bytes()[:-9]  # As if the kill had fallen in the middle of a line.
    journal.write_bytes(kept)
    assert run_json(*words, "killed", cwd=tmp_path)["instances"] == 320
    assert journal.read_bytes().startswith(kept)
    assert len(journal.read_text().strip().splitlines()) == 321
    assert run(*words, "whole", "--workers", "1", cwd=tmp_path).returncode == 0
    first, second = ((tmp_path / name / "results.csv").read_bytes() for name in ("killed", "whole"))
    assert first == second


@pytest.mark.parametrize(
    "change", [{"grid": SMALL | {"mu1": [3]}}, {"ties": "fastest"}, {"policies": ["pi"]}]
)
def test_resuming_with_other_settings_is_refused(tmp_path, change):
    run_study(tmp_path, SMALL, workers=1)
    with pytest.raises(ValueError, match=f"another choice of {next(iter(change))}"):
        run_study(tmp_path, **{"grid": SMALL} | change)


def test_someone_elses_results_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(FileExistsError):
        run_study(tmp_path, SMALL)
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"lod": [1]}, "did you mean 'load'"),
        ({"load": []}, "load must list"),
        ({"abandonment_rate": [0.5, 0]}, "abandonment_rate must be above 0"),
        ({"capacity": 10**5}, "states, over the limit"),
        ({"mu1": list(range(1, 10_000))}, "instances, over the limit"),
    ],
)
def test_bad_grids_are_refused_before_anything_is_written(tmp_path, grid, message):
    with pytest.raises(ValueError, match=message):
        run_study(tmp_path, grid)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_file(tmp_path):
    dask, card = [sys.executable, "-m", "dask"], str(tmp_path / "scheduler.json")
    local = ["--host", "127.0.0.1", "--scheduler-file", card, "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"]]
    processes = [subprocess.Popen([*dask, *c, *local], stderr=subprocess.DEVNULL) for c in commands]
    try:
        with Client(scheduler_file=card, timeout=120) as client:
            client.wait_for_workers(1, timeout=120)
            run_study(tmp_path / "dask", SMALL, scheduler=client.scheduler.address)
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 2
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    run_study(tmp_path / "local", SMALL, workers=1)
    first, second = ((tmp_path / name / "results.csv").read_bytes() for name in ("dask", "local"))
    assert first == second
