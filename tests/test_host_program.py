"""symopt leaves the program that uses it as it was, and works wherever that program runs it."""

import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import symopt
from symopt.runtime.threads import serial_blas

LARGE = "var x[1..300000] = 1; minimize sum((x - 2)^4 + exp(x))"


def run(script, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_an_ordinary_model_never_touches_the_recursion_limit(monkeypatch):
    monkeypatch.setattr(sys, "setrecursionlimit", None)
    model = symopt.loads("var x; minimize abs(x - 1) + x^2/4")
    assert model.solve().x == pytest.approx([1]) and "∂" in model.derivatives().text()


DEEP = {
    "brackets.opt": "var x; minimize " + "(" * 1900 + "x" + " + 1)" * 1900 + "^2",
    "branches.opt": "var x = 1; minimize x^2 + " + "if x < -9 then x else " * 600 + "abs(x)",
    "calls.opt": "var x = 1; minimize x^2 + " + "sin(" * 900 + "x" + ")" * 900,
    "brackets.mod": "var x; minimize f: " + "(" * 1900 + "x" + " + 1)" * 1900 + "^2;",
    "calls.mod": "param p := "
    + "max(1, " * 900
    + "round(2, 1)"
    + ")" * 900
    + "; var x; minimize f: (x - trunc(p, 1))^2;",
    "params.mod": "param p0 := 1;"
    + "".join(f"param p{k + 1} := max(p{k}, 0);" for k in range(1500))
    + "var x; minimize f: (x - trunc(p1500, 1))^2;",
}


def test_deep_nesting_on_a_small_stack_leaves_the_recursion_limit_as_it_was(tmp_path):
    for name, text in DEEP.items():
        (tmp_path / name).write_text(text)
    script = """
        import sys, threading, symopt
        def work():
            for path in sys.argv[1:]:
                model = symopt.load(path)
                print(model.solve().success and bool(model.derivatives().text(hessian=False)))
        threading.stack_size(2**20)
        thread = threading.Thread(target=work)
        thread.start(), thread.join()
        print(sys.getrecursionlimit(), threading.stack_size())
    """
    assert run(script, *(tmp_path / name for name in DEEP)) == ["True"] * len(DEEP) + ["1000", str(2**20)]


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def in_a_thread(function):
    answers = []
    thread = threading.Thread(target=lambda: answers.append(function()))
    thread.start(), thread.join()
    return answers[0]


def limited_to_three():
    with threadpool_limits(3):
        return blas_threads()


def test_the_user_s_own_blas_limit_works_in_any_thread_after_a_solve():
    before = blas_threads()
    assert symopt.loads(LARGE).solve().success
    assert in_a_thread(limited_to_three) == {3} and blas_threads() == before


def test_overlapping_solves_give_blas_its_threads_back():
    script = """
        import threading, scipy.linalg, threadpoolctl
        from symopt.runtime.threads import serial_blas
        def counts():
            return max(library["num_threads"] for library in threadpoolctl.threadpool_info())
        def allow_three():
            threadpoolctl.threadpool_limits(3)
        setter = threading.Thread(target=allow_three)
        setter.start(), setter.join()
        entered, released = threading.Event(), threading.Event()
        def second():
            with serial_blas():
                entered.set(), released.wait()
        with serial_blas():
            thread = threading.Thread(target=second)
            thread.start(), entered.wait()
        print(counts())
        released.set(), thread.join()
        print(counts())
    """
    assert run(script) == ["1", "3"]


def test_a_solve_inside_the_user_s_limit_restores_that_limit():
    with threadpool_limits(3):
        with serial_blas():
            assert blas_threads() == {1}
        assert blas_threads() == {3}


@pytest.mark.parametrize("has_solved_before", [False, True])
def test_a_large_solve_in_a_thread_that_outlives_the_main_one(has_solved_before):
    script = f"""
        import os, threading, symopt
        os.environ["OMP_NUM_THREADS"] = "2"
        model = symopt.loads({LARGE!r})
        {has_solved_before} and model.solve()
        def late():
            threading.main_thread().join()
            print(model.solve().status)
        threading.Thread(target=late).start()
    """
    assert run(script) == ["optimal"]


def test_without_executable_memory_the_default_back_end_is_numpy(monkeypatch):
    def denied():
        raise OSError(13, "cannot allocate executable memory")

    monkeypatch.setattr("llvmlite.binding.check_jit_execution", denied)
    model = symopt.loads("var x; minimize cosh(x - 1)")
    assert model.backend == "numpy" and model.solve().x == pytest.approx([1])
    with pytest.raises(symopt.ModelError, match="executable memory"):
        symopt.loads("var x; minimize x^2", backend="native")


@pytest.mark.skipif(sys.platform != "linux", reason="the setting is Linux's")
def test_under_the_kernel_s_own_denial_of_executable_memory():
    script = """
        import ctypes, symopt
        PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
        if ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0) == 0:
            model = symopt.loads("var x[1..100]; minimize sum(cosh(x - 1))")
            print(model.backend, model.solve().status)
    """
    if not (printed := run(script)):
        pytest.skip("this kernel cannot deny executable memory")
    assert printed == ["numpy", "optimal"]
