"""Programs that hang, crash, chatter or flood each get their own verdict, and leave nothing."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from msgspec.structs import replace

from helpers.checkout import ISODSO, ROOT, isodso
from isodso.conformance import conform
from isodso.conformance.protocol import channels
from isodso.conformance.questions.sources import load_vectors
from isodso.reference import InputError

SCRIPT = ROOT / "tests" / "helpers" / "misbehaving.py"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and ps")


def program(*habit):
    return [sys.executable, str(SCRIPT), *map(str, habit)]


def run_of(command, *names, **options):
    given = [load_vectors()[name] for name in names or ["illustrative"]]
    return conform(command, given=given, **{"shrink_seconds": 0} | options)


def refuted(run):
    return {check.id: check.counterexamples for check in run.checks if check.verdict == "refuted"}


def still_running(ids_file):
    """Those of the recorded processes that live on, after a moment to let signals arrive."""
    ids = ",".join(ids_file.read_text().split())
    assert ids
    for _ in range(50):
        listing = subprocess.run(["ps", "-o", "stat=", "-p", ids], capture_output=True, text=True)
        if not (alive := [state for state in listing.stdout.split() if state[0] != "Z"]):
            break
        time.sleep(0.1)
    return alive


@pytest.mark.parametrize(
    ("habit", "check", "words"),
    [
        ("hang", "timeout", "no reply came within 0.3 s; does it flush"),
        ("endless-log", "timeout", "no reply came"),
        ("no-line-break", "timeout", "with no line break"),
        ("crash", "crash", "exited with status 7"),
        pytest.param("killed", "crash", "signal 9", marks=posix_only),
        ("close-output", "crash", "closed its output"),
        ("flood-lines", "flood", "MiB of output came with no reply"),
        ("flood-one-line", "flood", "longer than 16 MiB"),
        ("wrong-seq", "seq", "request 2 has seq 3"),
        ("no-seq", "seq", "has no seq"),
        ("twice", "seq", "request 3 has seq 2"),
    ],
)
def test_each_way_of_not_replying_has_its_own_verdict(habit, check, words):
    timeout = {"no-line-break": 2}.get(habit, 0.3 if check == "timeout" else 30)
    run = run_of(program(habit), timeout=timeout, fail_fast=True)
    ((failed, [example]),) = refuted(run).items()
    assert (run.standing, failed) == ("failed", f"protocol.{check}")
    assert words in example.summary
    assert len(example.exchange.stderr) <= 4000


def test_a_crash_shows_the_log_and_a_program_that_never_answers_is_given_up():
    run = run_of(program("crash"), "illustrative", "tied-offers", "below-cost")
    assert "licence server is down" in refuted(run)["protocol.crash"][0].exchange.stderr
    assert "gave up after 4 requests without any reply, on 1 case" in run.cut_short
    assert (run.standing, run.cases) == ("failed", 1)


@pytest.mark.parametrize("habit", ["crash", "wrong-seq"])
def test_the_process_is_restarted_and_the_run_goes_on(habit):
    run = run_of(program(f"{habit}-on-one-node"), "one-node", "illustrative", "shallow-kink")
    counts = {check.id: (check.cases, check.refuted) for check in run.checks}
    assert (counts["curve.points"], counts["settle.prices"]) == ((2, 0), (3, 0))
    assert (len(refuted(run)), run.cut_short) == (1, None)


def test_a_truncated_reply_fails_without_a_wait():
    [example] = refuted(run_of(program("cut-off"), fail_fast=True))["curve.reply"]
    assert "not valid JSON" in example.summary
    assert example.exchange.reply.startswith('{"seq": 2')


def test_a_banner_is_skipped_with_one_warning():
    run = run_of(program("banner"))
    assert run.standing == "as expected"
    [warning] = run.warnings
    assert "Solver 9.1" in warning


def test_a_loud_log_is_no_failure():
    run = run_of(program("loud-log"))
    assert run.standing == "as expected"
    assert "standard error" in run.warnings[0]


def test_windows_line_ends_and_byte_order_marks_are_read():
    run = run_of(program("windows"))
    assert (run.standing, run.warnings) == ("as expected", [])


def test_a_program_that_reads_nothing_cannot_block_the_kit():
    hello = json.dumps({"seq": 1, "protocol": 1, "ops": ["ideal"], "features": ["three_phase"]})
    deaf = [sys.executable, "-uc", f"import time; print({hello!r}); time.sleep(120)"]
    large = load_vectors()["many-breakpoints"]
    feeders = [replace(large.feeders[0], id=str(index)) for index in range(20)]
    run = conform(
        deaf, given=[replace(large, feeders=feeders)], timeout=0.3, fail_fast=True, shrink_seconds=0
    )
    assert len(json.dumps(refuted(run)["protocol.timeout"][0].exchange.request)) > 2**16


def test_silence_at_the_handshake_fails(monkeypatch):
    monkeypatch.setattr(channels, "START_SECONDS", 0)
    run = run_of([sys.executable, "-c", "import time; time.sleep(120)"], timeout=0.3)
    assert (run.standing, list(refuted(run)), run.cases) == ("failed", ["protocol.hello"], 0)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["no-such-program-anywhere"], "cannot start 'no-such-program-anywhere'"),
        ([sys.executable, "-c", "import no_such_solver"], "No module named 'no_such_solver'"),
        ([], "put it after --"),
    ],
)
def test_a_command_that_cannot_start_is_bad_input(command, words, tmp_path):
    done = isodso("conform", "--", *command, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr.splitlines()[-1]


def test_a_command_in_one_string_is_refused():
    with pytest.raises(InputError, match="list of words"):
        conform("python adapter.py")


@posix_only
@pytest.mark.parametrize("habit", ["helper", "helper-then-hang", "helper-then-crash"])
def test_no_process_is_left_behind(habit, tmp_path):
    timeout = 2 if habit.endswith("hang") else 30
    run = run_of(program(habit, tmp_path / "ids"), "fixed-export", timeout=timeout, fail_fast=True)
    assert (run.standing == "failed") == (habit != "helper")
    assert still_running(tmp_path / "ids") == []


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_leaves_a_report_and_no_process(name, tmp_path):
    ids = tmp_path / "ids"
    command = [*ISODSO, "conform", "--report", "out", "--", *program("helper-then-hang", ids)]

    def in_the_foreground():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=in_the_foreground) as kit:
        while kit.poll() is None and not (ids.exists() and ids.read_text()):
            time.sleep(0.05)
        kit.send_signal(getattr(signal, name))
    assert kit.returncode == 3
    assert json.loads((tmp_path / "out" / "run.json").read_text())["cut_short"] == "interrupted"
    assert still_running(ids) == []


def test_a_commands_name_is_looked_up_on_the_path_before_it_is_started(monkeypatch):
    """Windows would otherwise prefer a program beside the running Python."""
    started = []

    def refuse(words, **_):
        started.append(words)
        raise OSError

    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    monkeypatch.setattr("subprocess.Popen", refuse)
    with pytest.raises(InputError, match="cannot start"):
        conform([Path(sys.executable).name, "adapter.py"], cases=0)
    assert started == [[sys.executable, "adapter.py"]]
