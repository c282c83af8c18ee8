"""Timing calls and commands, and wording the result."""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import psutil

T = TypeVar("T")
# The cells of a table's lines, after the row's name.
Rows: TypeAlias = Iterator[list[str]]

_PUBLIC = "beside the files that it reads, from github.com/dss-extensions/electricdss-tst"
CKT5_SOURCE = f"EPRI's Master_ckt5.dss, {_PUBLIC}"
IEEE123_SOURCE = f"IEEE123Master.dss, {_PUBLIC}"
# A call that takes longer than this is not repeated.
_RUN_ONCE_SECONDS = 5


class Disagreement(Exception):
    """The answers differ, or a run failed, so the times mean nothing."""


class Skipped(Exception):
    """A row lacks its input."""


class Settings(NamedTuple):
    repeats: int
    cases: int
    homes: int
    environment: Mapping[str, str]
    ckt5: Path | None = None
    ieee123: Path | None = None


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
            if times and times[0].seconds > _RUN_ONCE_SECONDS:
                continue
            gc.collect()
            # The first call after another tool's finds cold caches, so a quick one runs again.
            deadline = time.process_time() + 0.2
            while (start := time.process_time()) < deadline:
                answer = call()
                times.append(Timed(time.process_time() - start, answer))
    return [min(times, key=lambda run: run.seconds) for times in runs]


def run_isodso(
    arguments: Sequence[str],
    settings: Settings,
    every_s: float | None = None,
    output: Path = Path(os.devnull),
) -> Usage:
    """Wall time, and the peak resident memory of the process tree if that is sampled `every_s`."""
    command = [sys.executable, "-m", "isodso.cli", *arguments]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+", errors="replace") as log, output.open("wb") as out:
        process = subprocess.Popen(command, stdout=out, stderr=log, env=settings.environment)
        while every_s and process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                root = psutil.Process(process.pid)
                tree = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            time.sleep(every_s)
        if process.wait():
            log.seek(0)
            tail = " ".join(log.read()[-500:].split())
            raise Disagreement(f"isodso {' '.join(arguments)} exited {process.returncode}: {tail}")
    return Usage(time.perf_counter() - start, peak / 1e6)


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.{1 if seconds < 0.01 else 0}f} ms"


def at_least(ratio: float, target: float) -> list[str]:
    return [_ratio(ratio), f"at least {target:g}, {verdict(ratio >= target)}"]


def at_most(ratio: float, target: float) -> list[str]:
    return [_ratio(ratio), f"at most {target:g}, {verdict(ratio <= target)}"]


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def _ratio(ratio: float) -> str:
    return f"{ratio:,.{2 if ratio < 3 else 1 if ratio < 100 else 0}f}"
