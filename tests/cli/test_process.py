"""What only a real process shows: imports, pipes, encodings, terminals and signals."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

SYMOPT = [sys.executable, "-m", "symopt"]
ENDLESS = ["solve", "-e", "1e8*(y - x^2)^2 + (1 - x)^2", "--method", "steepest", "--linesearch", "constant"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals and signals")


def imported(*arguments):
    script = "import sys; from symopt.cli import run; run(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    ran = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return set(ran.stderr.split())


@pytest.mark.parametrize("command", [[], ["solve"], ["check"], ["derive"], ["compare"], ["convert"]], ids=str)
def test_help_imports_nothing_heavy(command):
    assert not imported(*command, "--help") & {"numpy", "scipy", "sympy", "lark", "rich"}


def test_a_plain_solve_imports_only_what_it_uses():
    assert not imported("solve", "valley.opt") & {"joblib", "matplotlib", "rich", "scipy.optimize", "symopt.export"}


def test_a_closed_pipe_is_no_error_and_the_file_is_still_written():
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([*SYMOPT, "solve", "valley.opt", "-o", "r.json"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (0, b"") and json.loads(Path("r.json").read_text())["success"]


def test_an_output_that_cannot_encode_unicode():
    arguments = ["solve", "-e", "param y = [1, 2, 6]; var α; minimize sum((y - α)^2)"]
    ran = subprocess.run([*SYMOPT, *arguments], capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert ran.returncode == 0 and b"3.0 +/- 1.5" in ran.stdout and rb"\u03b1" in ran.stdout


def on_a_terminal(arguments, interrupt_at=None, **environment):
    """The exit status and all that was shown. Ctrl-C goes to every process, as it does from a keyboard."""
    screen, terminal = os.openpty()
    inherited = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
    process = subprocess.Popen(
        [*SYMOPT, *arguments],
        stdout=terminal,
        stderr=terminal,
        env={**inherited, "TERM": "xterm", "COLUMNS": "100", **environment},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would pass on "ignore"
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that the other side has closed
        while chunk := os.read(screen, 4096):
            shown += chunk
            if interrupt_at and interrupt_at(shown):
                os.killpg(process.pid, signal.SIGINT)
                interrupt_at = None
    os.close(screen)
    return process.wait(), shown.decode()


@posix
def test_colour_on_a_terminal_unless_it_is_refused():
    Path("[bold]m.opt").write_text("var x\nminimize x^2")
    assert "\x1b[1;32m[bold]m.opt is a valid model" in on_a_terminal(["check", "[bold]m.opt"])[1]
    assert on_a_terminal(["check", "[bold]m.opt"], NO_COLOR="1")[1].count("\x1b") == 0


@posix
def test_a_long_run_shows_progress_and_ctrl_c_prints_the_best_point():
    arguments = [*ENDLESS, "--max-iter", "100000000", "--time-limit", "60"]
    status, shown = on_a_terminal(arguments, lambda shown: b"iteration " in shown)
    assert status == 130 and "Interrupted. This is the best point so far." in shown and "Traceback" not in shown


@posix
def test_ctrl_c_in_a_parallel_search_keeps_the_runs_so_far():
    arguments = ["solve", "valley.opt", "--starts", "10000000", "--jobs", "2", "--time-limit", "60"]
    status, shown = on_a_terminal(arguments, lambda shown: b"runs done" in shown)
    assert status == 130 and "led to 1 distinct minimum" in shown and "Traceback" not in shown
