"""Where shards run: in this process, in local processes, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version
from multiprocessing.queues import SimpleQueue
from time import monotonic
from typing import Any, TypeAlias

from isodso.reference import InputError

Task: TypeAlias = Callable[[], Any]

_DEATHS_OF_A_TASK = 4
# Python refuses a larger pool there.
_MOST_ON_WINDOWS = 61
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2
# Python looks for cycles after every 700 new objects, which takes a twentieth of a campaign.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# cvxpy keeps global state, so the threads of a Dask worker take turns.
_ONE_AT_A_TIME = threading.Lock()
# In a local worker, the way to its parent.
_TO_PARENT: list["SimpleQueue[Any]"] = []


def tell(news: object) -> None:
    """Pass something small from a task to its pool's `listen`. Only local processes do so."""
    for queue in _TO_PARENT:
        queue.put(news)


class CutShort(Exception):
    """The run cannot go on. The message says why."""


class Workers:
    """Runs each task in this process, when its result is asked for."""

    def __init__(self) -> None:
        self.tasks: dict[Hashable, Task] = {}
        self.warnings: list[str] = []
        self.listen: Callable[[Any], None] = lambda _: None

    def capacity(self) -> int:
        return 1

    def submit(self, key: Hashable, task: Task) -> None:
        self.tasks[key] = task

    def next_result(self, deadline: float) -> tuple[Any, Any]:
        _require_time(deadline)
        key = next(iter(self.tasks))
        return key, self.tasks.pop(key)()

    def finished(self) -> int:
        """How many results are waiting to be asked for."""
        return 0

    def close(self) -> None:
        self.tasks.clear()


class _Executed(Workers):
    def __init__(self) -> None:
        super().__init__()
        self.running: dict[futures.Future[Any], Hashable] = {}

    def finished(self) -> int:
        return sum(future.done() for future in self.running)

    def pass_on_news(self) -> None:
        pass

    def next_finished(self, deadline: float) -> "futures.Future[Any]":
        while True:
            _require_time(deadline)
            done = futures.wait(self.running, _POLL_SECONDS, futures.FIRST_COMPLETED).done
            self.pass_on_news()
            if done:
                # Results come before failures, so that none is lost with a broken pool.
                return min(done, key=lambda one: one.cancelled() or one.exception() is not None)

    def take(self, future: "futures.Future[Any]") -> tuple[Any, Any]:
        result = future.result()
        del self.tasks[key := self.running.pop(future)]
        return key, result


class Processes(_Executed):
    """A local pool. If a worker dies, the pool is replaced and unfinished tasks start again."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count, self._others = count, set(multiprocessing.active_children())
        self._deaths: Counter[Hashable] = Counter()
        self._pool = self._new_pool()

    def capacity(self) -> int:
        return self._count

    def submit(self, key: Hashable, task: Task) -> None:
        self.tasks[key] = task
        # Workers inherit the mask, so Ctrl-C reaches this process alone, even as they start.
        mask = getattr(signal, "pthread_sigmask", lambda *_: ())
        before = mask(getattr(signal, "SIG_BLOCK", 0), {signal.SIGINT})
        try:
            self.running[self._pool.submit(task)] = key
        except BrokenProcessPool as error:
            failed: futures.Future[Any] = futures.Future()
            self.running[failed] = key
            failed.set_exception(error)
        finally:
            mask(getattr(signal, "SIG_SETMASK", 0), before)

    def next_result(self, deadline: float) -> tuple[Any, Any]:
        while True:
            try:
                return self.take(self.next_finished(deadline))
            except BrokenProcessPool:
                self._restart()

    def pass_on_news(self) -> None:
        while not self._news.empty():
            self.listen(self._news.get())

    def close(self) -> None:
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        self._pool.shutdown(cancel_futures=True)
        self._news.close()

    def _new_pool(self) -> futures.ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        self._news: SimpleQueue[Any] = context.SimpleQueue()
        return futures.ProcessPoolExecutor(self._count, context, _serve_parent, (self._news,))

    def _restart(self) -> None:
        self._deaths.update(self.tasks.keys())
        if max(self._deaths.values()) >= _DEATHS_OF_A_TASK:
            raise CutShort(f"workers died {_DEATHS_OF_A_TASK} times before one task was done")
        self.warnings.append("A worker died. Its unfinished work was run again.")
        self.close()
        self._pool, self.running = self._new_pool(), {}
        for key, task in self.tasks.items():
            self.submit(key, task)


def _serve_parent(news: "SimpleQueue[Any]") -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _TO_PARENT.append(news)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Cluster(_Executed):
    """A Dask cluster, which itself reruns the tasks of a worker that dies."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: install isodso with its `dask` extra"
            ) from None
        try:
            get_address_host_port(address)
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        try:
            return max(len(self._client.nthreads()), 1)
        except Exception as error:
            raise CutShort(f"the cluster failed: {error!r}") from None

    def submit(self, key: Hashable, task: Task) -> None:
        self.tasks[key] = task
        try:
            self.running[self._executor.submit(_on_cluster, _releases(), task)] = key
        except Exception as error:
            raise CutShort(f"the cluster failed: {error!r}") from None

    def next_result(self, deadline: float) -> tuple[Any, Any]:
        future = self.next_finished(deadline)
        try:
            return self.take(future)
        except Exception as error:
            raise CutShort(f"the cluster failed: {error!r}") from None

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()


def choose_workers(count: int | None, scheduler: str | None, one_task: bool) -> Workers:
    if scheduler is not None:
        return Cluster(scheduler)
    if one_task:
        return Workers()
    count = count or usable_cores()
    return Processes(min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count)


def usable_cores() -> int:
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return (len(usable) if usable else os.cpu_count()) or 1


def _releases() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("isodso", "hypothesis", "highspy"))


def _on_cluster(releases: str, task: Task) -> Any:
    if releases != _releases():
        raise CutShort(f"a worker has {_releases()}, but the run needs {releases}")
    with _ONE_AT_A_TIME:
        return task()


def _require_time(deadline: float) -> None:
    if monotonic() >= deadline:
        raise CutShort("the time budget ran out")
