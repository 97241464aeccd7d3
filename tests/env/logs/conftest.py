import json
from pathlib import Path

import pytest

from cloudroute_cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit(capsys, folder):
    """The result of `fit` as (requests, seconds, mean duration, all of it), or else its message."""

    def run(content, *flags):
        path = content if isinstance(content, Path) else Path("log")
        if path is not content:
            path.write_text(content.replace(" / ", "\n") + "\n", encoding="utf-8")
        status = main(["fit", str(path), *flags, "--json"])
        out, error = capsys.readouterr()
        if status:
            assert status == 2
            return error
        found = json.loads(out)
        mean = found["service_rate"] and round(1 / found["service_rate"], 6)
        return found["requests"], round(found["seconds"], 6), mean, found

    return run
