"""Mark the submission in Gradescope's folder, which is the one argument."""

import json
import sys
from pathlib import Path

from cloudroute_env.support import read_settings, write_atomically
from cloudroute_teaching.course.exports import gradescope_student, team_id
from cloudroute_teaching.course.files import Course
from cloudroute_teaching.course.grading import grade
from cloudroute_teaching.course.sandbox.process import Sandbox
from cloudroute_teaching.course.submission import Submission, listed


def main(top: Path) -> None:
    source, about = top / "source", top / "submission_metadata.json"
    users = json.loads(about.read_bytes()).get("users")  # A lecturer's trial may have none.
    student = team_id(gradescope_student(user).id for user in users or [{"name": "nobody"}])
    settings = read_settings(source / "assignment.json")
    sandbox = Sandbox([source, top / "results"], settings["trust"])
    sandbox.check()
    work = Submission.read(listed(top / "submission"))
    results = grade(work, student, Course.read(source).secret, settings["assignment"], sandbox)
    write_atomically(top / "results" / "results.json", json.dumps(results), overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
