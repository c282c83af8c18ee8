"""The two ways to reach an implementation: as a process, or as a Python object."""

import io
import json
import math
from collections.abc import Sequence
from contextlib import redirect_stdout
from time import monotonic
from typing import Protocol

from isodso.reference import InputError
from .child import Child, describe_exit
from .replies import PROTOCOL, BadReply, read_line, shown
from .requests import Json
from .server import respond

HELLO = {"op": "hello", "protocol": PROTOCOL}
MAX_LINE_BYTES = 16 * 2**20
MAX_BYTES_PER_REQUEST = 64 * 2**20
# The handshake also has to wait for an interpreter and a solver to load.
START_SECONDS = 10
_EXIT_SECONDS, _DYING_SECONDS = 5, 2
_LOUD_LOG_BYTES = 64 * 2**20


class Channel(Protocol):
    command: Sequence[str]

    @property
    def log(self) -> str:
        """What the implementation logged during the last request."""

    @property
    def warnings(self) -> list[str]: ...

    def start(self) -> Json:
        """Start afresh, and return the reply to `hello`."""

    def ask(self, request: Json) -> Json:
        """The reply, or `BadReply`."""

    def close(self) -> None: ...


class CannotStart(InputError):
    """The command does not exist, or exits before the handshake."""


class ProcessChannel:
    """After a lost or garbled reply the process is ended, and the next request restarts it."""

    def __init__(self, command: Sequence[str], timeout: float) -> None:
        self.command, self._timeout = command, timeout
        self._child: Child | None = None
        self._unread = bytearray()
        self._seq = self._skipped = self._logged = 0
        self._first_skipped = self._last_skipped = b""
        self._last_log, self._lingered = "", False

    @property
    def log(self) -> str:
        return self._child.log if self._child else self._last_log

    @property
    def warnings(self) -> list[str]:
        found = {
            f"skipped {self._skipped:,} line(s) of standard output that are not replies, the first "
            f"being {_quoted(self._first_skipped)}; logs belong on standard error": self._skipped,
            f"{self._logged // 2**20} MiB came on standard error, of which only the tail is kept": (
                self._logged > _LOUD_LOG_BYTES
            ),
            "the process did not exit when its input was closed, and was killed": self._lingered,
        }
        return [warning for warning, applies in found.items() if applies]

    def start(self) -> Json:
        self.close()
        try:
            self._child = Child(self.command)
        except InputError as error:
            raise CannotStart(str(error)) from None
        try:
            return self._exchange(self._child, HELLO, self._timeout + START_SECONDS)
        except BadReply as error:
            if error.check != "protocol.crash":
                raise
            tail = "".join(f"\n  stderr | {line}" for line in self.log.splitlines()[-12:])
            raise CannotStart(f"{self.command[0]} did not start: {error}{tail}") from None

    def ask(self, request: Json) -> Json:
        if self._child is None:
            try:
                self.start()
            except (CannotStart, BadReply) as error:
                check = getattr(error, "check", None) or "protocol.crash"
                raise BadReply(f"on restarting, {error}".partition("\n")[0], check) from None
        assert self._child is not None
        self._child.forget_log()
        return self._exchange(self._child, request, self._timeout)

    def close(self) -> None:
        self._lingered |= not self._end(_EXIT_SECONDS)

    def _end(self, grace: float) -> bool:
        if (child := self._child) is None:
            return True
        try:
            return child.end(grace)
        finally:
            self._child, self._last_log = None, child.log
            self._logged += child.logged
            self._unread.clear()

    def _exchange(self, child: Child, request: Json, seconds: float) -> Json:
        self._seq += 1
        self._last_skipped = b""
        try:
            child.send(json.dumps({"seq": self._seq} | request).encode() + b"\n")
            return self._await_reply(child, seconds)
        except BaseException:
            self._end(0)
            raise

    def _await_reply(self, child: Child, seconds: float) -> Json:
        deadline, received = monotonic() + seconds, 0
        chunk: bytes | None = b"\n" if b"\n" in self._unread else None
        while True:
            has_line = chunk is not None and (not chunk or b"\n" in chunk)
            if has_line and (reply := self._next_reply(at_end=not chunk)) is not None:
                return reply
            if len(self._unread) > MAX_LINE_BYTES:
                raise self._lost("flood", f"a line is longer than {MAX_LINE_BYTES // 2**20} MiB")
            if received > MAX_BYTES_PER_REQUEST:
                raise self._lost("flood", f"{received // 2**20} MiB of output came with no reply")
            if chunk == b"" or (chunk is None and child.status()):
                status = child.status(_DYING_SECONDS)
                how = "closed its output" if status is None else describe_exit(status)
                raise self._lost("crash", f"the process {how} before replying")
            if monotonic() > deadline:
                raise self._late(child, seconds, received)
            if (chunk := child.receive(deadline - monotonic())) is not None:
                self._unread += chunk
                received += len(chunk)

    def _next_reply(self, at_end: bool) -> Json | None:
        lines = bytes(self._unread).split(b"\n")
        rest = b"" if at_end else lines.pop()
        self._unread[:] = rest
        for index, line in enumerate(lines):
            if b"{" in line and (reply := read_line(line, self._seq)) is not None:
                self._unread[:] = b"\n".join([*lines[index + 1 :], rest])
                return reply
            if line.strip():
                self._skipped += 1
                self._last_skipped = line[:200]
                self._first_skipped = self._first_skipped or self._last_skipped
        return None

    def _late(self, child: Child, seconds: float, received: int) -> BadReply:
        if (status := child.status()) is not None:
            return self._lost("crash", f"the process {describe_exit(status)} before replying")
        if received > 2**20:
            return self._lost("flood", f"output kept coming for {seconds:g} s, with no reply")
        hint = "; does it flush its output, or need a longer --timeout?" if not received else ""
        return self._lost("timeout", f"no reply came within {seconds:g} s{hint}")

    def _lost(self, kind: str, message: str) -> BadReply:
        if self._unread.strip():
            message += f"; its output stops at {_quoted(self._unread[:200])} with no line break"
        elif self._last_skipped:
            message += f"; its last line, {_quoted(self._last_skipped)}, is not a JSON reply"
        return BadReply(message, f"protocol.{kind}")


def _quoted(line: bytes | bytearray) -> str:
    return shown(line.decode("utf-8", "replace").strip())


class ObjectChannel:
    """Requests and replies still pass through JSON, so that both ways in judge alike."""

    command: Sequence[str] = ()

    def __init__(self, implementation: object) -> None:
        self._implementation = implementation
        self.log = ""
        self.warnings: list[str] = []

    def start(self) -> Json:
        return self.ask(HELLO)

    def ask(self, request: Json) -> Json:
        log = io.StringIO()
        with redirect_stdout(log):
            line = respond(self._implementation, json.dumps({"seq": 0} | request), log)
        self.log = log.getvalue()[-4000:]
        if (reply := read_line(line.encode(), 0)) is None:
            raise BadReply("the reply cannot be read", text=line)
        return reply

    def close(self) -> None:
        pass


def open_channel(implementation: object, timeout: float) -> Channel:
    if not 0 < timeout < math.inf:
        raise InputError(f"the timeout must be a number of seconds above 0, not {timeout}")
    if isinstance(implementation, str | bytes):
        raise InputError('give a command as a list of words, like ["julia", "adapter.jl"]')
    if not isinstance(implementation, list | tuple):
        return ObjectChannel(implementation)
    if not implementation:
        raise InputError("no command was given")
    return ProcessChannel([str(word) for word in implementation], timeout)
