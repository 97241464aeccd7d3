"""The zip that a lecturer uploads. It holds our own code, and names the libraries that it needs."""

import io
import json
import sys
import zipfile
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from cloudroute_env.support import write_atomically
from cloudroute_teaching.course.files import SECRET_FILE, secret_text

_PACKAGES = ("cloudroute_env", "cloudroute_baselines", "cloudroute_training", "cloudroute_teaching")
_LIBRARIES = """cloudpickle gymnasium joblib numba numpy psutil py-landlock pyseccomp pyyaml scipy
    tomli-w wrapt"""
_SCRIPTS = ("setup.sh", "run_autograder")


def _contents(secret: str, assignment: str, trust: bool) -> Iterator[tuple[str, str | bytes]]:
    for script in _SCRIPTS:
        yield script, files(__package__).joinpath(script).read_text(encoding="utf-8")
    yield SECRET_FILE, secret_text(secret)
    yield (
        "assignment.json",
        json.dumps({"format_version": 1, "assignment": assignment, "trust": trust}),
    )
    yield "python-version", "{}.{}".format(*sys.version_info)
    yield "requirements.txt", "".join(f"{_pinned(name)}\n" for name in _LIBRARIES.split())
    for package in _PACKAGES:
        top = Path(str(files(package)))
        for path in sorted(top.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(top.parent).as_posix(), path.read_bytes()


def _pinned(name: str) -> str:
    """The lecturer's own version, so that the marks are the same there as here."""
    return name if name in ("py-landlock", "pyseccomp") else f"{name}=={version(name)}"


def write_autograder(out: Path, secret: str, assignment: str, trust: bool, overwrite: bool) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in _contents(secret, assignment, trust):
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3  # Unix, whose permissions follow.
            entry.external_attr = (0o100700 if name in _SCRIPTS else 0o100600) << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    write_atomically(out, content.getvalue(), overwrite=overwrite)
    out.chmod(0o600)
