import gc
import multiprocessing
import os
import signal

import pytest

# Test workers share the cores, so numerical libraries get one thread each.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# With numba's default, importing QuantEcon would give PyTorch all the cores again.
os.environ.setdefault("NUMBA_THREADING_LAYER", "workqueue")

# A background job ignores Ctrl-C and passes that on, so the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import settings  # noqa: E402
from numba.core.dispatcher import Dispatcher  # noqa: E402

from cloudroute_env.support import collect_garbage_rarely  # noqa: E402
from support import one_at_a_time  # noqa: E402

collect_garbage_rarely()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def compile_once(dispatcher, signature, compile_it=Dispatcher.compile):
    """A worker that needs a kernel which another is compiling waits, and finds it in the cache."""
    with one_at_a_time(f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"):
        return compile_it(dispatcher, signature)


Dispatcher.compile = compile_once


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _usual_start_method():
    """Importing TorchRL makes every later process of `multiprocessing` load all libraries anew."""
    yield
    multiprocessing.set_start_method(None, force=True)
