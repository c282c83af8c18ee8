"""Timing calls and commands, and wording the result."""

import gc
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

import psutil

T = TypeVar("T")


class Disagreement(Exception):
    """The answers differ, or a run failed, so the times mean nothing."""


class Settings(NamedTuple):
    repeats: int
    cases: int
    environment: Mapping[str, str]


class Timed(NamedTuple, Generic[T]):
    seconds: float
    answer: T


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def race(repeats: int, *calls: Callable[[], T]) -> list[Timed[T]]:
    """Each call's least CPU time. They take turns, so that a busy spell slows them alike."""
    runs: list[list[Timed[T]]] = [[] for _ in calls]
    for _ in range(repeats):
        for call, times in zip(calls, runs, strict=True):
            gc.collect()
            # The first call after another tool's finds cold caches, so a quick one runs again.
            deadline = time.process_time() + 0.2
            while (start := time.process_time()) < deadline:
                answer = call()
                times.append(Timed(time.process_time() - start, answer))
    return [min(times, key=lambda run: run.seconds) for times in runs]


def run_isodso(arguments: Sequence[str], settings: Settings, every_s: float = 0.2) -> Usage:
    """Wall time, and the peak resident memory of the process and its children, sampled."""
    command = [sys.executable, "-m", "isodso.cli", *arguments]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=settings.environment)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                root = psutil.Process(process.pid)
                tree = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            time.sleep(every_s)
        if process.returncode:
            log.seek(0)
            tail = log.read()[-2000:]
            raise Disagreement(f"isodso {' '.join(arguments)} exited {process.returncode}:\n{tail}")
    return Usage(time.perf_counter() - start, peak / 1e6)


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.{2 if seconds < 0.01 else 1 if seconds < 1 else 0}f} ms"


def at_least(ratio: float, target: float) -> str:
    return f"{ratio:.2f} times (target {target:g}: {'met' if ratio >= target else 'MISSED'})"


def at_most(value: float, target: float, unit: str) -> str:
    verdict = "met" if value <= target else "MISSED"
    return f"{value:.2f} {unit} (target at most {target:g}: {verdict})"
