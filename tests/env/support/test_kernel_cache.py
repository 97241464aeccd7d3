import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

pytestmark = pytest.mark.slow

PROGRAM = """
from cloudroute_baselines.policies.policy_improvement import pi_index
from cloudroute_env.model.queue import Queue
print(pi_index(Queue(1, 3.0, 1.0, 0), 1, 0.0)[0])
print(sum(pi_index.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_anew_when_its_file_is_cut_short_or_a_helper_changes(tmp_path):
    for package in (ROOT / "cloudroute_env", ROOT / "baselines" / "cloudroute_baselines"):
        shutil.copytree(package, tmp_path / package.name, ignore=lambda *_: ["__pycache__"])
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def index_and_cache_hits():
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert index_and_cache_hits() == ["0.25", "0"]
    assert index_and_cache_hits() == ["0.25", "1"]
    for pattern in ("*.nbc", "*.nbi"):  # As after a power cut.
        for path in tmp_path.rglob(f"*pi_index{pattern}"):
            path.write_bytes(path.read_bytes()[:100])
        assert index_and_cache_hits() == ["0.25", "0"]
    assert index_and_cache_hits() == ["0.25", "1"]
    cached = set(tmp_path.rglob("*.nb?"))
    helper = tmp_path / "cloudroute_env" / "model" / "queue.py"
    helper.write_bytes(
        helper.read_bytes().replace(b"return queue.aband", b"return 3 * queue.aband")
    )
    assert index_and_cache_hits() == ["0.5", "0"]
    assert cached
    assert not any(path.exists() for path in cached)
