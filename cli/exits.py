"""Every way in which the command can end, as one line and an exit status.

Exit 1 says that a check failed or a market is infeasible, so nothing else may end with it. Python,
typer and OpenBLAS all use 1 for their own troubles. This module imports next to nothing, so that
it is in charge before an import can be interrupted or run out of memory.
"""

import os
import signal
import sys
from contextlib import suppress

# `terminal.Exit` has these too, but takes NumPy with it.
_BAD_INPUT, _NO_VERDICT = 2, 3
_INTERRUPTED = 130
_LONGEST_CAUSE = 300


def main() -> None:
    """Run `isodso` on the arguments of this process, and exit with its status."""
    sys.exit(_status_in_child() if _memory_is_capped() else _status())


def _status() -> int:
    try:
        status = _run()
        if sys.stdout is not None:
            sys.stdout.flush()
    except BaseException as error:
        _say(f"no verdict: {_cause(error)}")
        status = _NO_VERDICT
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return status


def _run() -> int:
    import io

    import typer

    from isodso.reference import InputError, SolverError
    from isodso.reference.formats.text import printable
    from .app import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        # An id that the terminal's encoding lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="isodso")
    except InputError as error:
        _say(printable(f"error: {error}"))
        return _BAD_INPUT
    except SolverError as error:
        _say(printable(f"undecided: {error}"))
        return _NO_VERDICT
    except SystemExit as stop:
        reason = stop.__context__
        if stop.code == _INTERRUPTED:
            raise KeyboardInterrupt from None
        if isinstance(reason, typer.Exit):
            return reason.exit_code
        if reason is not None and stop.code == _BAD_INPUT:
            return _BAD_INPUT  # typer has shown the usage.
        # No command chose this status: typer and rich exit with 1 when a pipe is closed.
        raise reason or stop from None
    return 0


def _cause(error: BaseException) -> str:
    # An extension module reports an interrupted import as an ImportError.
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, KeyboardInterrupt):
            return "interrupted"
        link = link.__context__
    if isinstance(error, BrokenPipeError):
        return "the output was closed before all of it was written"
    if isinstance(error, MemoryError):
        return "out of memory"
    place, trace = "", error.__traceback__
    while trace is not None:
        file = os.path.basename(trace.tb_frame.f_code.co_filename)  # noqa: PTH119
        place, trace = f" ({file}:{trace.tb_lineno})", trace.tb_next
    words = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_CAUSE]
    words = "".join(letter if letter.isprintable() else "?" for letter in words)
    hint = "; memory is capped, and may have run out" * _memory_is_capped()
    return f"isodso failed with {words}{place}{hint}"


def _say(line: str) -> None:
    with suppress(OSError, KeyboardInterrupt):
        print(line, file=sys.stderr, flush=True)


def _memory_is_capped() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return any(cap != resource.RLIM_INFINITY for cap in caps)


def _status_in_child() -> int:
    """Where an allocation fails, HiGHS may crash and OpenBLAS exits. Only a parent can see that."""
    import mmap

    has_ended = mmap.mmap(-1, 1)
    try:
        child = os.fork()
    except OSError:
        return _status()
    if not child:
        status = _status()
        has_ended[0] = 1
        return status
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: os.kill(child, number))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if has_ended[0] and 0 <= status <= _NO_VERDICT:
        return status
    if -status in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        _say("no verdict: interrupted")
    else:
        how = f"crashed with {signal.Signals(-status).name}" if status < 0 else "gave up"
        _say(f"no verdict: a library {how}; memory is capped, and has probably run out")
    return _NO_VERDICT
