"""A class in one command, from each kind of export."""

import csv
import json
import os
import signal
import subprocess
import time

import pytest

from cloudroute_cli import main
from cloudroute_teaching.course.answers import solution
from cloudroute_teaching.course.exports import submissions_in
from course_support import RIGHT, SIZE, write, zipped
from support import COMMAND

pytestmark = pytest.mark.slow

METADATA = """\
submission_11:
  :submitters:
  - :name: Ada L
    :sid: '007'
    :email: ada@example.org
  - :name: Bo
    :sid:
    :email: bo@example.org
  :created_at: 2026-01-05 10:00:00.000000000 Z
"""
EXPORTS = {
    "Moodle": (
        {"Ada L_71_assignsubmission_file/hw/a.py": "", "Bo_72_assignsubmission_file_a_1.py": ""},
        {(("71", "Ada L"),): ["hw/a.py"], (("72", "Bo"),): ["a_1.py"]},
    ),
    "Canvas": (
        {"lada_71_9001_td_zero-2.py": "", "bo_LATE_72_9002_hw.zip": "", "bo_LATE_72_9003_a.py": ""},
        {(("71", "lada"),): ["td_zero.py"], (("72", "bo"),): ["a.py", "hw.zip"]},
    ),
    "Gradescope": (
        {"export/submission_metadata.yml": METADATA, "export/submission_11/a.py": ""},
        {(("ada@example.org", "Ada L"), ("bo@example.org", "Bo")): ["a.py"]},
    ),
    "a folder or zip each": (
        {"class/ada/a.py": "", "class/bo.zip": "", "class/.DS_Store": ""},
        {(("ada", ""),): ["a.py"], (("bo", ""),): ["bo.zip"]},
    ),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_reads_alike_as_a_zip_and_as_a_folder(kind, tmp_path):
    files, owners = EXPORTS[kind]
    write(tmp_path, {"all.zip": zipped(files)})
    for export in (tmp_path / "all.zip", write(tmp_path / "all", files)):
        teams, loose = submissions_in(export)
        assert {team: sorted(map(str, own)) for team, own in teams.items()} == owners
        assert loose == []


@pytest.mark.parametrize(
    ("files", "told"),
    [
        ({"rates.py": "", "ada/rates.py": ""}, "These files are nobody's: rates.py"),
        ({"submission_metadata.yml": "- 1"}, "does not list the submitters"),
    ],
)
def test_what_is_no_export_is_refused(files, told, tmp_path):
    with pytest.raises(ValueError, match=told):
        submissions_in(write(tmp_path, files))


def table(out):
    with (out / "marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_group_has_one_mark_names_stay_text_and_new_work_is_marked_again(
    course, tmp_path, capsys
):
    files = {
        "submission_metadata.yml": METADATA.replace("Bo", "=1+1"),
        "submission_11/evaluate.py": RIGHT,
    }
    export, out = write(tmp_path / "export", files), tmp_path / "marks"
    words = ["course", "grade-class", export, "--course", course, "--out", out, "--assignment"]
    assert main([*map(str, words), "1"]) == 0
    first = table(out)
    assert [(row["name"], float(row["total"])) for row in first] == [("Ada L", 25), ("'=1+1", 25)]
    assert first[0]["missing_or_ambiguous"] == "rates rewards transitions"
    write(export, {"submission_11/rates.py": solution("rates")})
    assert main([*map(str, words), "1"]) == 0
    for rows, points in ((first, 25), (table(out), 40)):
        assert f"In all: {points} of 100" in (out / rows[0]["feedback"]).read_text()
    assert main([*map(str, words), "2"]) == 2
    assert "another choice of assignment" in capsys.readouterr().err


WORK = [  # The last one hangs, and a class of six has it once.
    ({"hw/evaluate.py": RIGHT, "hw/rates.py": solution("rates")}, 40),
    ({"rates.py": solution("rates").replace('system["deadline"] == "dbs"', "True")}, 7.5),
    ({"evaluate.py": RIGHT, "rates.py": "import os; os.abort()"}, 25),
    ({"evaluate.py": "for n in range(10**9): open(str(n), 'wb').write(bytes(10**7))"}, 0),
    ({"evaluate.py": "x = [bytearray(10**8) for _ in range(999)]"}, 0),
    ({"evaluate.py": "while True: pass", "rewards.py": solution("rewards")}, 25),
]


def test_a_class_survives_a_kill_and_each_gets_the_same_marks_as_alone(course, grade, tmp_path):
    kinds = {str(number): WORK[number % len(WORK)] for number in range(SIZE // 2)}
    files = {
        f"Student {number}_{number}_assignsubmission_file/work.zip": zipped(work)
        for number, (work, _) in kinds.items()
    }
    export, out = write(tmp_path, {"class.zip": zipped(files)}) / "class.zip", tmp_path / "marks"
    line = [*COMMAND, "course", "grade-class", export, "--assignment", "1", "--course", course]
    line += ["--out", out, "--workers", "2"]
    journal, scratch = out / "marking-journal.jsonl", os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(line, start_new_session=True, env=scratch) as marker:
        while not (journal.exists() and journal.read_text().count("\n") >= len(kinds) // 3):
            assert marker.poll() is None
            time.sleep(0.02)
        os.killpg(marker.pid, signal.SIGKILL)
    assert not (out / "marks.csv").exists()
    subprocess.run(line, check=True)
    entries = [json.loads(entry) for entry in journal.read_text().split("\n")[1:]]
    assert sorted(entry["id"] for entry in entries) == sorted(kinds)
    assert {row["id"]: float(row["total"]) for row in table(out)} == {
        number: points for number, (_, points) in kinds.items()
    }
    for entry in entries:
        if (work := kinds[entry["id"]][0]) != WORK[-1][0] or len(kinds) > len(WORK):
            alone = write(tmp_path / entry["id"], {"work.zip": zipped(work)})
            assert list(grade(alone, student=entry["id"]).values()) == entry["results"]["tests"]
