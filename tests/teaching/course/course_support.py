"""What the tests of the course share."""

import io
import os
import zipfile

from cloudroute_teaching.course.answers import solution

SECRET = "the same in every run"
RIGHT = solution("evaluate")
# COURSE_SIZE=200 tries so many ids, and a class of half as many.
SIZE = int(os.environ.get("COURSE_SIZE", 12))


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def shares(tests):
    return [test["score"] / test["max_score"] for test in tests.values()]
