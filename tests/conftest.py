import functools
import signal

import pytest
from click.testing import CliRunner
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from relcore._cli import main

# Under nohup or in the background Ctrl-C is ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whatever modules are loaded, so a test's examples would
# depend on the tests that its worker ran before. No setting turns that off.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = providers.Constants


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`mark.long("a", "b")` makes only those cases long whose ids hold one of these texts."""
    for item in items:
        mark = item.get_closest_marker("long")
        if mark and mark.args and not any(text in item.callspec.id for text in mark.args):
            item.own_markers.remove(mark)


@pytest.fixture
def cli():
    """Run the command in this process. A traceback fails the test."""
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="session")
def local_cluster():
    """Starts a Dask cluster on free ports of this machine."""
    import distributed

    free = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return functools.partial(
        distributed.LocalCluster, host="127.0.0.1", scheduler_kwargs=free, silence_logs=50
    )


@pytest.fixture
def examples(request):
    return request.config.rootpath / "docs" / "examples"
