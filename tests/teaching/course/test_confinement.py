"""What a student's code can and cannot do, tried on files and a socket of the test's own."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import psutil
import pytest

import cloudroute_teaching
from cloudroute_cli import main
from cloudroute_teaching.course.sandbox import child, confinement
from cloudroute_teaching.course.sandbox.process import Sandbox, TaskError
from course_support import RIGHT, shares, write
from support import COMMAND

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]

FILE = PurePosixPath("work.py")
ATTEMPT = b"import os, sys\ndef work(code):\n    exec(code, globals())\n"


def outcomes(*attempts, sandbox=None, seconds=10):
    """For each piece of code, None or what the student is told. All run in one process."""
    told = []
    with (sandbox or Sandbox()).running({FILE: ATTEMPT}, FILE, seconds) as process:
        for code in attempts:
            try:
                told.append(process.call(child.apply, "work", code))
            except TaskError as error:
                told.append(str(error))
    return told


def test_it_can_do_what_computing_needs():
    needs = [
        "import scipy.optimize, scipy.sparse.linalg, scipy.stats, sqlite3, ssl, logging, asyncio",
        "import tempfile, shutil; shutil.copy2('work.py', tempfile.mkdtemp())",
        "os.makedirs('a/b'); open('a/b/c', 'w').write('x'); os.replace('a/b/c', 'c')",
        "import numpy; numpy.save('p', numpy.ones(9)); numpy.load('p.npy', mmap_mode='r')",
        "from concurrent.futures import ThreadPoolExecutor as T; T(4).submit(print, 'λ').result()",
        "import getpass, platform, datetime; getpass.getuser(), platform.system()",
        "import asyncio; asyncio.run(asyncio.sleep(0))",
        "import matplotlib.pyplot as plt; plt.plot([1, 2]); plt.savefig('a.png'); plt.show()",
    ]
    assert outcomes(*needs, seconds=30) == [None] * len(needs)


def test_it_reaches_nothing_outside_which_trusted_code_does(tmp_path):
    mine = write(tmp_path, {"marks.txt": "12"}) / "marks.txt"
    ours = Path(cloudroute_teaching.__file__).parent / "course/assignments/1-chain/rates.py"
    with socket.create_server(("127.0.0.1", 0)) as server, contextlib.ExitStack() as stack:
        other = stack.enter_context(subprocess.Popen(["sleep", "60"]))
        stack.callback(other.kill)
        attempts = [
            f"open({str(mine)!r}).read()",
            f"open({str(ours)!r}).read()",
            f"os.listdir({str(tmp_path)!r})",
            f"os.symlink({str(mine)!r}, 'link'); open('link').read()",
            f"open('/proc/{os.getpid()}/cmdline').read()",
            f"import socket; socket.create_connection({server.getsockname()})",
            "import subprocess; subprocess.run([sys.executable, '-c', ''])",
            "os.fork() or os._exit(0)",
            "import resource as r; r.setrlimit(r.RLIMIT_CORE, (0, 0))",
            f"os.kill({other.pid}, 0)",
            f"open({str(tmp_path / 'new')!r}, 'w')",
            f"os.truncate({str(mine)!r}, 1)",
            f"os.open({str(mine)!r}, os.O_RDONLY | os.O_TRUNC)",
            f"os.remove({str(mine)!r})",
        ]
        assert [x for x, told in zip(attempts, outcomes(*attempts), strict=True) if not told] == []
        assert (mine.read_text(), list(tmp_path.iterdir())) == ("12", [mine])
        assert outcomes(*attempts, sandbox=Sandbox(is_trusting=True)) == [None] * len(attempts)


def test_a_private_file_among_the_libraries_and_the_environment_are_kept_from_it(monkeypatch):
    monkeypatch.setenv("TOKEN", "mine")
    private, beside = Path(pytest.__file__), Path(pytest.__file__).with_name("__main__.py")
    reading = [f"open({str(path)!r})" for path in (private, beside)]
    told = outcomes(*reading, "os.environ['TOKEN']", sandbox=Sandbox([private]))
    assert ("PermissionError" in told[0], told[1], "KeyError" in told[2]) == (True, None, True)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("while True: print('x' * 999)", "did not finish within 1 seconds"),
        ("import time; time.sleep(99)", "did not finish within 1 seconds"),
        ("os.abort()", "crashed"),
        ("raise SystemExit(0)", "SystemExit"),
        ("input()", "EOFError"),
        ("bytearray(10**9)", "MemoryError"),
        ("open('big', 'wb').write(bytes(10**8))", "File too large"),
        ("for n in range(10**9): open(str(n), 'wb').write(bytes(10**7))", "wrote over 64 MB"),
        ("while True: os.mkdir('a'); os.chdir('a')", "3000 files"),
        ("while True: os.write(4, bytes(9999))", "far too large"),
        ("import cloudroute_baselines", "may not import cloudroute_baselines"),
    ],
)
def test_each_limit_is_named_and_nothing_is_left(code, cause, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = set(psutil.Process().children())
    assert cause in outcomes(code, seconds=1 if "within" in cause else 10)[0]
    assert (list(tmp_path.iterdir()), set(psutil.Process().children()) - before) == ([], set())


def test_time_without_a_processor_does_not_count():
    """Four busy processes share its one core, so 0.4 seconds of work take it over the limit."""
    core = [min(os.sched_getaffinity(0))]
    with contextlib.ExitStack() as stack, Sandbox().running({FILE: ATTEMPT}, FILE, 1) as process:
        psutil.Process(process._process.pid).cpu_affinity(core)
        for _ in range(4):
            busy = stack.enter_context(
                psutil.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
            )
            stack.callback(busy.kill)
            busy.cpu_affinity(core)
        code = "from time import process_time as now\nend = now() + 0.4\nwhile now() < end: pass"
        assert process.call(child.apply, "work", code) is None


def test_the_code_dies_with_a_marker_that_is_killed(course, tmp_path):
    work = write(tmp_path / "work", {"evaluate.py": "open('begun', 'w')\nwhile True: pass"})
    words = ["course", "grade", work, "--student", "s1", "--course", course, "--json"]
    with psutil.Popen([*COMMAND, *words], env=os.environ | {"TMPDIR": str(tmp_path)}) as marker:
        while not list(tmp_path.glob("*/begun")):
            assert marker.poll() is None
            time.sleep(0.05)
        students = marker.children()
        marker.kill()
    assert students
    deadline = time.monotonic() + 60
    with contextlib.suppress(psutil.NoSuchProcess):
        while any(each.status() != psutil.STATUS_ZOMBIE for each in students):
            assert time.monotonic() < deadline


def test_without_confinement_it_refuses_unless_trusted(
    course, grade, tmp_path, monkeypatch, capsys
):
    """Each student's process is told that it is on macOS, once Python has started."""
    work, start = write(tmp_path, {"evaluate.py": RIGHT}), subprocess.Popen

    def elsewhere(words, **options):
        code = words[-1].replace("serve()", "import sys; sys.platform = 'darwin'; serve()")
        return start([*words[:-1], code], **options)

    monkeypatch.setattr(subprocess, "Popen", elsewhere)
    assert (
        main(["course", "grade", str(work), "--student", "1", "--course", str(course), "--json"])
        == 2
    )
    assert "needs Linux. Mark on a system that can, or pass --trust" in capsys.readouterr().err
    assert shares(grade(work, "--trust")) == [0, 0, 0, 1]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="needs root")
@pytest.mark.parametrize(("mode", "told"), [(0o700, "PermissionError"), (0o755, "every user can")])
def test_without_landlock_root_changes_to_another_user(mode, told):
    code = f"""
import pathlib, sys, tempfile, fcntl, socket, termios, {confinement.__name__} as confinement
private, scratch = map(pathlib.Path, sys.argv[1:])
confinement._has_landlock = lambda: False
confinement.confine(scratch, [], [private])
(scratch / "mine").write_text("")
(private / "secret").read_text()
"""
    with TemporaryDirectory(dir="/tmp") as private, TemporaryDirectory(dir="/tmp") as scratch:
        write(Path(private), {"secret": "x"}).chmod(mode)
        line = [sys.executable, "-c", code, private, scratch]
        errors = subprocess.run(line, capture_output=True, text=True).stderr
        assert told in errors.splitlines()[-1]
        assert Path(scratch, "mine").exists() == (mode == 0o700)
