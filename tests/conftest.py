import os
import signal
import subprocess
import sys
from importlib.util import find_spec

# Test workers share the cores, so numerical libraries get one thread each.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A background job ignores Ctrl-C and passes that on, so the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_xdist_setupnodes():
    """QuantEcon compiles on its first import, and two at once would corrupt its cache."""
    if find_spec("quantecon"):
        subprocess.run([sys.executable, "-c", "import quantecon"], check=True)
