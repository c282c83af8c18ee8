"""A child process whose streams are read in bounded memory, and which never outlives the kit."""

import os
import select
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from queue import Empty, Full, Queue, SimpleQueue
from time import sleep
from typing import IO

from isodso.reference import InputError

_CHUNK = 2**16
_CHUNKS_AHEAD = 16
_LOG_TAIL = 4000
_POLL = 0.1
# The most that a pipe holds.
_PIPE_BYTES = 2**20


class Child:
    """Threads do the reading and writing, so that no pipe can block the kit."""

    def __init__(self, command: Sequence[str]) -> None:
        pipe = subprocess.PIPE
        try:
            # Windows would look beside the running Python before it looks on the PATH.
            words = [shutil.which(command[0]) or command[0], *command[1:]]
            # In a session of its own, it is spared Ctrl-C and can be ended with all its children.
            self._process = subprocess.Popen(
                words, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            hint = "; give each word separately, not in quotes" if " " in command[0] else ""
            raise InputError(f"cannot start {command[0]!r}: {cause}{hint}") from None
        self._input: SimpleQueue[bytes | None] = SimpleQueue()
        self._output: Queue[bytes] = Queue(_CHUNKS_AHEAD)
        self._ended = threading.Event()
        self._log, self._logging = b"", threading.Lock()
        self.logged = 0
        _start(self._write, self._process.stdin)
        _start(self._read_output, self._process.stdout)
        self._log_reader = _start(self._read_log, self._process.stderr)

    def send(self, line: bytes) -> None:
        self._input.put(line)

    def receive(self, seconds: float) -> bytes | None:
        """Some output, b"" at its end, or None if none came for a moment."""
        try:
            return self._output.get(timeout=max(min(seconds, _POLL), 0))
        except Empty:
            return None

    @property
    def log(self) -> str:
        """The tail of standard error, since `forget_log`."""
        self._await_log()
        return self._log.decode("utf-8", "replace")

    def forget_log(self) -> None:
        self._await_log()
        with self._logging:
            self._log = b""

    def _await_log(self) -> None:
        """What was written before a reply may still be in the pipe when the reply is read."""
        enough = self.logged + _PIPE_BYTES
        while sys.platform != "win32" and self._log_reader.is_alive() and self.logged < enough:
            with self._logging:
                if not _is_readable(self._process.stderr, 0):
                    return
            sleep(0.0005)

    def status(self, wait: float = 0) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(wait)
        return self._process.returncode

    def end(self, grace: float = 0) -> bool:
        """Close its input, then kill what is left. True if it had exited by itself."""
        self._ended.set()
        self._input.put(None)
        try:
            return self.status(grace) is not None
        finally:
            self._kill()
            self._process.wait()
            self._log_reader.join(1)

    def _kill(self) -> None:
        if sys.platform == "win32":
            tree = ["taskkill", "/F", "/T", "/PID", str(self._process.pid)]
            subprocess.run(tree, capture_output=True, check=False)
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def _write(self, stream: IO[bytes]) -> None:
        while (line := self._input.get()) is not None:
            rest = memoryview(line)
            while rest:
                rest = rest[stream.write(rest) :]

    def _read_output(self, stream: IO[bytes]) -> None:
        while True:
            chunk = stream.read(_CHUNK)
            while not self._ended.is_set():
                with suppress(Full):
                    self._output.put(chunk, timeout=_POLL)
                    break
            if not chunk:
                return

    def _read_log(self, stream: IO[bytes]) -> None:
        # The lock keeps a chunk from being in neither the pipe nor the log. Windows cannot poll.
        polls = sys.platform != "win32"
        while not polls or _is_readable(stream, None):
            with self._logging if polls else nullcontext():
                if not (chunk := stream.read(_CHUNK)):
                    return
                self._log = (self._log + chunk)[-_LOG_TAIL:]
                self.logged += len(chunk)


def _is_readable(stream: IO[bytes] | None, milliseconds: int | None) -> bool:
    assert stream is not None
    poll = select.poll()
    try:
        poll.register(stream, select.POLLIN)
    except ValueError:
        return False
    return bool(poll.poll(milliseconds))


def _start(work: Callable[[IO[bytes]], None], stream: IO[bytes] | None) -> threading.Thread:
    def run() -> None:
        assert stream is not None
        with suppress(OSError), stream:
            work(stream)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"
