import io
import re
import sys
from types import SimpleNamespace

import IPython
import IPython.display
import pytest

import relcore as rc
from relcore._reporting.progress import progress_bar

PROBLEM = rc.Problem(lambda x: 2 - x[:, 0], 1)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_silent_in_a_pipe(capsys):
    rc.estimate(PROBLEM, rng=0)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("progress", "shown"), [(None, True), (False, False)])
def test_on_a_terminal(monkeypatch, progress, shown):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    rc.estimate(PROBLEM, rng=0, progress=progress)
    assert ("evaluations" in terminal.getvalue()) == shown


def test_in_a_notebook(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda html: shown.append(html.data))
    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr(IPython.display, "display", lambda *args, **options: handle)
    with progress_bar(None, "<b>", "runs", 10):
        pass
    assert shown[0].startswith("&lt;b&gt; <progress")
    assert not shown[-1]


def test_it_forecasts_runs_and_rounds(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    rc.estimate(PROBLEM, rng=0)
    assert re.search(r"of roughly \d+ in \d+ rounds", terminal.getvalue())
