import os

import pytest

from browser import chromium, firefox
from lab_support import open_lab


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("LAB_FIREFOX")
    with firefox(program) if program else chromium() as launched:
        yield launched


@pytest.fixture
def tab(browser, tmp_path):
    with open_lab(browser, tmp_path) as opened:
        yield opened
