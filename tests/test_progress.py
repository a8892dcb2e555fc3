"""Long calls show that they are alive. The clock is fake, and the tests give the ticks."""

import io
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import distglm as dg
from distglm._core import activity, outlets
from distglm._core.activity import progress, working
from distglm._core.messages import warn
from distglm._core.parallel import run_parallel
from distglm.cli import main
from tests.conftest import PENGUINS


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Clock:
    now = 0.0

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            activity._watcher.tick()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.delenv("DISTGLM_QUIET", raising=False)
    monkeypatch.setattr(activity, "monotonic", lambda: clock.now)
    monkeypatch.setattr(activity, "_watcher", activity._Watcher())
    monkeypatch.setattr(activity._Watcher, "_run", lambda self, stop: None)
    yield clock
    outlets.LOGGER.setLevel(logging.NOTSET)


def slow_metric(clock):
    """The first distance takes six seconds, within no loop of the library's."""

    def distance(a, b):
        clock.wait(6 * (clock.now == 0))
        return abs(a[0] - b[0])

    return distance


X = np.arange(12.0)[:, None]
Y = np.sin(X[:, 0])


def test_a_log_gets_whole_lines(clock, capsys):
    with working("Fitting"):
        for _ in progress(range(4), "Ranks"):
            clock.wait(4)
    assert capsys.readouterr() == (
        "",
        "distglm: Fitting, 5 s so far; Ranks: 1 of 4\n"
        "distglm: Fitting, 15 s so far; Ranks: 3 of 4\n"
        "distglm: Fitting finished after 16 s\n",
    )


def test_lines_slow_down_but_never_stop(clock, capsys):
    with working("Fitting"):
        clock.wait(3600)
        assert 70 < capsys.readouterr().err.count("\n") < 90
        clock.wait(600)
        assert capsys.readouterr().err.count("distglm: Fitting, 1 h ") == 10


def test_quick_calls_show_nothing_however_many(clock, capsys):
    for _ in range(50):
        with working("Fitting"):
            clock.wait(4)
    assert capsys.readouterr() == ("", "")


def test_refits_are_stages_of_one_call(clock, capsys):
    with working("Validating"):
        for _ in progress(iter(range(3)), "Folds"):
            with working("Fitting"):
                clock.wait(5)
    assert capsys.readouterr().err.splitlines() == [
        "distglm: Validating, 5 s so far; Folds: 0; Fitting",
        "distglm: Validating, 15 s so far; Folds: 2; Fitting",
        "distglm: Validating finished after 15 s",
    ]


def test_a_loop_that_is_left_early_is_no_longer_shown(clock, capsys):
    with working("Fitting"):
        for _ in progress(range(9), "Steps", np.inf):
            break
        clock.wait(5)
        assert capsys.readouterr().err == "distglm: Fitting, 5 s so far\n"


def test_only_the_oldest_of_concurrent_calls_is_shown(clock, capsys):
    barrier = threading.Barrier(4)

    def other(_):
        with working("Other"):
            barrier.wait()
            barrier.wait()

    with working("First"), ThreadPoolExecutor(3) as pool:
        results = pool.map(other, range(3))
        barrier.wait()
        clock.wait(6)
        barrier.wait()
        list(results)
    assert capsys.readouterr().err.splitlines() == [
        "distglm: First, 5 s so far",
        "distglm: First finished after 6 s",
    ]


def test_parallel_jobs_are_not_calls_of_their_own(clock):
    def job():
        with working("Refit"):
            return [call.label for call in activity._watcher._calls]

    with working("Outer"):
        assert list(run_parallel(job, [()] * 3, 2, "Jobs")) == [["Outer"]] * 3


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_ends_the_reports(clock, capsys, error):
    with suppress(error), working("Fitting"):
        unfinished = iter(progress(range(3), "Ranks"))
        next(unfinished)
        clock.wait(5)
        raise error
    clock.wait(100)
    assert capsys.readouterr().err.splitlines()[1:] == ["distglm: Fitting stopped after 5 s"]


@pytest.mark.parametrize("notebook", [False, True])
def test_a_bar_is_redrawn_and_erased(clock, monkeypatch, notebook):
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO() if notebook else Terminal())
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with working("Fitting"):
        for _ in progress(range(4), "Ranks"):
            clock.wait(1)
        with working("long " * 40):
            clock.wait(20)
    frames = screen.getvalue().split("\r")
    assert frames[1] == "|###         | Fitting, 2 s so far; Ranks: 1 of 4"
    assert "\n" not in screen.getvalue()
    assert max(map(len, frames)) == 79
    assert frames[-2:] == [" " * 79, ""]


def test_a_warning_does_not_land_on_the_bar(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with working("Fitting"):
        clock.wait(2)
        with pytest.warns(UserWarning, match="Mind"):
            warn("Mind.", UserWarning)
        assert screen.getvalue().endswith(" \r")


def test_logging_takes_the_lines_even_from_a_terminal(clock, caplog, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with caplog.at_level(logging.INFO), working("Fitting 100%"):
        clock.wait(5)
    assert caplog.record_tuples == [
        ("distglm", logging.INFO, "Fitting 100%, 5 s so far"),
        ("distglm", logging.INFO, "Fitting 100% finished after 5 s"),
    ]
    assert screen.getvalue() == ""


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
@pytest.mark.parametrize("way", ["logger", "root", "environment"])
def test_silence(clock, caplog, monkeypatch, way, stream):
    monkeypatch.setattr(sys, "stderr", screen := stream())
    if way == "environment":
        monkeypatch.setenv("DISTGLM_QUIET", "1")
    else:
        caplog.set_level(*{"logger": ("WARNING", "distglm"), "root": ("ERROR",)}[way])
    with working("Fitting"):
        clock.wait(30)
    assert screen.getvalue() == ""


@pytest.mark.parametrize("is_missing", [False, True])
def test_a_fit_survives_without_standard_error(clock, capsys, monkeypatch, is_missing):
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", None if is_missing else closed)
    assert dg.DBLM(slow_metric(clock), eff_rank=1).fit(X, Y).eff_rank_ == 1
    assert clock.now == 6
    assert capsys.readouterr().out == ""


def test_fits_and_predictions_report_with_no_loop(clock, capsys):
    model = dg.DBLM(slow_metric(clock), eff_rank=1).fit(X, Y)
    assert capsys.readouterr().err.startswith("distglm: Fitting DBLM, 5 s so far")
    clock.now = 0
    activity._start_afresh()
    model.predict(X)
    assert capsys.readouterr().err.startswith("distglm: Predicting, 5 s so far")


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_the_command_line(clock, capsys, monkeypatch, flags):
    monkeypatch.setattr("distglm.cli._fit._warn_of_identifiers", lambda *_: clock.wait(6))
    assert main(["fit", str(PENGUINS), "body_mass_g ~ bill_length_mm", *flags]) == 0
    out, err = capsys.readouterr()
    assert "so far" not in out
    assert "distglm: warning" in err
    assert ("distglm: Running fit, 5 s so far\n" in err) == (not flags)
    assert outlets.LOGGER.level == logging.NOTSET


SCRIPT = """
import threading
from distglm._core import activity
activity._TICK_SECONDS = 0.001
activity._BAR_AFTER_SECONDS = activity._LINE_AFTER_SECONDS = 0
written, write = threading.Event(), activity.write_line
activity.write_line = lambda text: (written.set(), write(text))
with activity.working("Waiting"):
    assert written.wait(60)
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
"""


def run_script(stderr):
    environment = os.environ | {"DISTGLM_QUIET": "0"}
    return subprocess.run([sys.executable, "-c", SCRIPT], stderr=stderr, env=environment)


def test_the_real_thread_reports_and_then_ends():
    done = run_script(subprocess.PIPE)
    assert done.returncode == 0
    assert done.stderr.startswith(b"distglm: Waiting, ")
    assert b"distglm: Waiting finished after" in done.stderr


def test_a_broken_pipe_leaves_the_exit_status_alone():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert run_script(pipe).returncode == 0
