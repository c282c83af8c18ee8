"""Exit 1 means that a check failed or a market is infeasible. No other ending is taken for that."""

import os
import subprocess
import sys

import pytest

from helpers.checkout import DATA, ISODSO
from isodso import reference
from isodso.cli import main

RIGHT = ["check", "illustrative", str(DATA / "outcomes" / "illustrative.outcome.json")]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (KeyError("one\ntwo"), "isodso failed with KeyError"),
        (MemoryError(), "out of memory"),
        (KeyboardInterrupt(), "interrupted"),
        (SystemExit(1), "isodso failed with SystemExit"),
        (BrokenPipeError(32, "Broken pipe"), "the output was closed"),
    ],
)
def test_a_trouble_of_ours_is_one_line_and_exit_3(error, words, monkeypatch, capsys):
    def fails(_):
        raise error

    monkeypatch.setattr(reference, "solve_ideal", fails)
    monkeypatch.setattr("sys.argv", ["isodso", "solve", "illustrative", "--ideal"])
    monkeypatch.setattr("isodso.cli.exits._memory_is_capped", lambda: False)
    # typer replaces these after a broken pipe.
    monkeypatch.setattr("sys.stdout", sys.stdout)
    monkeypatch.setattr("sys.stderr", sys.stderr)
    with pytest.raises(SystemExit) as stop:
        main()
    (said,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 3
    assert said.startswith(f"no verdict: {words}")


@posix
@pytest.mark.parametrize(
    "arguments",
    [RIGHT, pytest.param([*RIGHT, "--json"], marks=pytest.mark.slow), ["--version"]],
    ids=["a table", "json", "at the last flush"],
)
def test_a_closed_pipe_is_not_a_wrong_answer(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        done = subprocess.run([*ISODSO, *arguments], stdout=closed, stderr=subprocess.PIPE)
    line = b"no verdict: the output was closed before all of it was written\n"
    assert (done.returncode, done.stderr) == (3, line)


@posix
def test_both_outputs_may_be_closed():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        assert subprocess.run([*ISODSO, "--version"], stdout=closed, stderr=closed).returncode == 3


def started(prelude, *arguments):
    code = f"import os, signal, sys\n{prelude}\nfrom isodso.cli import main\nmain()"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def on_importing(module, statement):
    return (
        "class Finder:\n"
        "    def find_spec(name, *_):\n"
        f"        if name == {module!r}: {statement}\n"
        "sys.meta_path.insert(0, Finder)"
    )


def capped(mebibytes):
    cap = mebibytes * 2**20
    return f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({cap}, {cap}))\n"


@posix
@pytest.mark.parametrize("module", ["typer", "numpy", "highspy"])
def test_ctrl_c_during_start_up(module):
    prelude = "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    done = started(prelude + on_importing(module, "signal.raise_signal(signal.SIGINT)"), *RIGHT)
    assert (done.returncode, done.stderr) == (3, "no verdict: interrupted\n")


@linux
@pytest.mark.parametrize(
    ("ending", "words"),
    [("os.kill(os.getpid(), signal.SIGSEGV)", "crashed with SIGSEGV"), ("os._exit(1)", "gave up")],
)
def test_a_library_that_dies_under_a_cap_on_memory(ending, words):
    no_core = "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    done = started(capped(2**16) + no_core + on_importing("typer", ending), *RIGHT)
    line = f"no verdict: a library {words}; memory is capped, and has probably run out\n"
    assert (done.returncode, done.stderr) == (3, line)


@linux
def test_a_cap_that_is_not_reached_changes_no_verdict():
    files = (DATA / "judging" / name for name in ("huge-price.json", "huge-price.wrong.json"))
    done = started(capped(2**16), "check", *files)
    assert (done.returncode, done.stderr, done.stdout.count("FAILED")) == (1, "", 1)


@linux
@pytest.mark.slow
@pytest.mark.parametrize("mebibytes", [30, 60, 90, 120, 150, 200])
def test_no_cap_on_memory_makes_a_right_answer_wrong(mebibytes):
    done = started(capped(mebibytes), *RIGHT)
    assert done.returncode in (0, 3)
    assert done.returncode == 0 or "NO VERDICT" in done.stdout or "memory" in done.stderr
