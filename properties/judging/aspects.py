"""The aspects of an answer, each judged apart, so that one that is undecided hides no other."""

from collections.abc import Callable
from typing import Literal, TypeAlias, TypeVar, get_args

from isodso.reference import InputError, SolverError
from .findings import Judgement, combine

T = TypeVar("T")
Aspect: TypeAlias = Literal["status", "ids", "cost", "dispatch", "prices", "payments", "curve"]


class Aspects(dict[Aspect, Judgement]):
    """The verdicts, and why any other aspect is `undecided`.

    An aspect is in neither if there is nothing to judge: after a wrong status, or with ids missing.
    """

    def __init__(self) -> None:
        super().__init__()
        self.undecided: dict[Aspect, str] = {}

    def attempt(self, work: Callable[[], T], *needed_by: Aspect) -> T | None:
        """The result of `work`. If it fails, None, and the aspects that need it are undecided."""
        try:
            return work()
        except InputError:
            raise
        except SolverError as error:
            reason = str(error)
        except MemoryError:
            reason = "out of memory"
        except Exception as error:
            reason = " ".join(f"isodso failed with {type(error).__name__}: {error}".split())
        for aspect in needed_by:
            self.undecided.setdefault(aspect, reason)
            if aspect in self and self[aspect].verdict != "wrong":
                del self[aspect]
        return None

    def judge(self, aspect: Aspect, work: Callable[[], Judgement]) -> None:
        """Judge an aspect, or one more part of it. A wrong part decides it, whatever the others."""
        judgement = self.attempt(work, aspect)
        if judgement and (judgement.verdict == "wrong" or aspect not in self.undecided):
            self[aspect] = combine([self[aspect], judgement]) if aspect in self else judgement
        if aspect in self:
            self.undecided.pop(aspect, None)

    def concluded(self) -> "Aspects":
        """Raises `Undecided` if the answer as a whole is: an aspect is open, and none is wrong."""
        # Findings are read in the order of the aspects, whichever had to be judged first.
        for aspect in get_args(Aspect):
            if aspect in self:
                self[aspect] = self.pop(aspect)
        if self.undecided and all(part.verdict != "wrong" for part in self.values()):
            error = Undecided(next(iter(self.undecided.values())))
            error.aspects = self
            raise error
        return self


class Undecided(SolverError):
    """Carries the verdicts on the aspects that could be judged."""

    aspects: Aspects
