"""A plain function with an `assert`, as a test that returns a judgement."""

import pickle
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import TracebackType
from typing import Any, TypeAlias

import numpy as np

from isodso.reference import SolverError
from ..judging.findings import Judgement, failure
from ..study import Study

# None means that the claim says nothing about this market.
Test: TypeAlias = Callable[[Study], Judgement | None]

_LONGEST_MESSAGE, _MOST_FRAMES = 2000, 30


class ClaimError(Exception):
    """A user's claim neither held nor failed. `traceback` begins in the user's own code."""

    def __init__(self, message: str, traceback: str = "") -> None:
        super().__init__(message)
        self.traceback = traceback


def is_ours(module: object) -> bool:
    """Is this the name of one of isodso's modules?"""
    return str(module).startswith("isodso.")


def as_test(function: Callable[[Study], object], by_user: bool) -> Test:
    """The test that a claim's function stands for.

    To return None is to pass. Only a function of ours that is declared to return a `Judgement`
    means by it that the claim says nothing, which spares it the import of Hypothesis.
    """
    declared = getattr(function, "__annotations__", {}).get("return")
    if not by_user and "Judgement" in str(declared):
        return function  # type: ignore[return-value]

    def test(study: Study) -> Judgement | None:
        from hypothesis.errors import UnsatisfiedAssumption

        try:
            # What a claim prints must not get into the output of `--json`.
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.filterwarnings("ignore", "Using `(assume|reject)` outside")
                returned = function(_WithOwnCopies(study))  # type: ignore[arg-type]
        except UnsatisfiedAssumption:
            return None
        except (KeyboardInterrupt, SolverError):
            raise
        except BaseException as error:
            if isinstance(error, AssertionError) and not _is_the_packages(error):
                return failure(_message(error))
            raise ClaimError(f"the claim raised {described(error)}", _traceback(error)) from error
        if returned is False or returned is np.False_:
            raise ClaimError("the claim returned False, which refutes nothing: use `assert`")
        return returned if isinstance(returned, Judgement) else Judgement()

    return test


class _WithOwnCopies:
    """A study whose public parts a claim can change without spoiling them for the next claim."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def __getattr__(self, name: str) -> Any:
        value = getattr(object.__getattribute__(self, "_study"), name)
        if name in ("case", "outcome", "ideal_outcome"):
            setattr(self, name, value := pickle.loads(pickle.dumps(value)))
        return value


def described(error: BaseException) -> str:
    """The error's type and message, on one line."""
    message = " ".join(str(error).split())[:_LONGEST_MESSAGE]
    return type(error).__name__ + f": {message}" * bool(message)


def _is_the_packages(error: AssertionError) -> bool:
    """An assertion inside a solver or a judge of ours is a fault, and refutes no claim."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    module = str(frame.f_globals.get("__name__"))
    return is_ours(module) and not module.startswith(f"{__package__}.")


def _message(error: AssertionError) -> str:
    if message := str(error).strip():
        return message[:_LONGEST_MESSAGE]
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"line {place.lineno} of {Path(place.filename).name} fails: {place.line}"


def _traceback(error: BaseException) -> str:
    ours: TracebackType | None = error.__traceback__
    lines = traceback.format_exception(type(error), error, ours and ours.tb_next, -_MOST_FRAMES)
    return "".join(line[:_LONGEST_MESSAGE] for line in lines).rstrip()
