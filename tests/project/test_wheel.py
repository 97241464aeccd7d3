import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT, run


@pytest.mark.slow
def test_the_wheel_runs_read_only_beside_a_users_own_modules(tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    assert len(list(site.glob("*/py.typed"))) == 5
    # A file where a cache folder should go stops every user from writing, root included.
    for package in {path.parent for path in site.rglob("*.py")}:
        (package / "__pycache__").touch()
    (work / "baselines").mkdir(parents=True)
    for path in (work / "training.py", work / "baselines" / "__init__.py"):
        path.write_text("raise SystemExit('the wrong module was imported')")
    blocked = str(work / "training.py")
    env = os.environ | {"PYTHONPATH": str(site), "HOME": blocked, "XDG_CACHE_HOME": blocked}
    env.pop("NUMBA_CACHE_DIR", None)
    result = run("compare", "base1-dbs", "--policies", "pi,ppo,generalist", cwd=work, env=env)
    assert result.returncode == 0, result.stderr
    assert "0.973873" in result.stdout
    assert run("lab", cwd=work, env=env | {"PATH": ""}).returncode == 0  # It needs no Node.js.
    assert '"lab/model/solvers.js"' in (work / "lab.html").read_text(encoding="utf-8")
    where = [sys.executable, "-c", "import cloudroute_baselines as b; print(b.__file__)"]
    assert subprocess.check_output(where, cwd=work, env=env, text=True).startswith(str(site))
