import json

import pytest

from cloudroute_cli import main
from course_support import SECRET


@pytest.fixture(scope="session")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert main(["course", "write", "--out", str(folder)]) == 0
    (folder / "course.json").write_text(json.dumps({"format_version": 1, "secret": SECRET}))
    return folder


@pytest.fixture
def grade(course, capsys, monkeypatch):
    """Marks a folder by the command, without the sandbox's trial. It gives each task's results."""
    monkeypatch.setattr("cloudroute_teaching.course.sandbox.process.Sandbox.check", lambda _: None)

    def run(folder, *flags, student="s1"):
        words = ["course", "grade", folder, "--student", student, "--course", course, *flags]
        capsys.readouterr()
        assert main([*map(str, words), "--json"]) == 0
        results = json.loads(capsys.readouterr().out)
        assert results["score"] == pytest.approx(sum(test["score"] for test in results["tests"]))
        return {test["name"]: test for test in results["tests"]}

    return run
