"""Finding the earlier requests without which a failure does not happen."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from time import monotonic

from isodso.properties.transforms import scaled
from isodso.reference import SolverError
from isodso.reference.formats.text import some
from ..client import Client
from ..protocol.channels import CannotStart
from ..protocol.replies import BadReply
from ..questions.near_twins import field_of, leaves
from ..questions.question import Question, SolvedCase
from ..results import Result

_MOST_SAVED = 50
_FIELDS_NAMED = 3


class HistorySearch:
    def __init__(self, client: Client) -> None:
        self._client, self._trials = client, count(1)

    def earlier_requests(self, check: str, result: Result, deadline: float) -> list[Question]:
        """A few requests after which `result` fails `check`, though alone it does not.

        Empty if there are none, or if `deadline` passes first. The two likeliest are always tried.
        """

        def fails_after(earlier: Sequence[Question]) -> bool:
            fresh = self._start_afresh()
            for question in earlier:
                if len(earlier) > 1 and monotonic() > deadline:
                    raise TimeoutError
                self._client.send(fresh(question).request)
            return check in self._client.ask(fresh(result.question), result.origin).failed

        with suppress(TimeoutError, SolverError, BadReply, CannotStart):
            if fails_after([]):
                return []
            history = [one.unsolved() for one in self._client.history[: result.position]]
            likeliest = [one for one in (result.same_reply_as, *history[-1:]) if one]
            found = next(([one] for one in likeliest if fails_after([one])), None)
            found = found or _bisected(history, fails_after)
            # A program that errs at random can fail one trial and pass another by luck.
            if 0 < len(found) <= _MOST_SAVED and fails_after(found) and not fails_after([]):
                return found
        return []

    def _start_afresh(self) -> Callable[[Question], Question]:
        """Returns what to make of each request, so that the program has seen none of them."""
        if self._client.channel.command:
            self._client.channel.start()
            return lambda question: question
        # An object cannot be restarted, but a slightly larger copy of a market is new to it.
        factor = 1 + next(self._trials) / 2**14

        def enlarged(one: Question) -> Question:
            point = one.point and one.point._replace(mw=one.point.mw * factor)
            return Question(
                one.op, SolvedCase(scaled(one.market.case, 1, factor)), one.feeder, point
            )

        return enlarged


def _bisected(
    history: list[Question], fails_after: Callable[[Sequence[Question]], bool]
) -> list[Question]:
    """The history is halved for as long as one half is enough."""
    if not (history and fails_after(history)):
        return []
    while (middle := len(history) // 2) and (
        half := next(filter(fails_after, (history[middle:], history[:middle])), None)
    ):
        history = half
    return history


def cause_of(earlier: Sequence[Question], question: Question) -> str:
    cause = "a stale cache, or other state that is kept between requests"
    before, after = (dict(leaves(one.request)) for one in (earlier[-1], question))
    differing = (path for path in before | after if before.get(path) != after.get(path))
    fields = list(dict.fromkeys(map(field_of, differing)))
    if len(earlier) > 1:
        return f"{cause}: this request fails only after {len(earlier)} earlier ones"
    if not fields:
        return f"{cause}: this request fails only when it is sent a second time"
    return (
        f"{cause}: this request fails only after one that differs in {some(fields, _FIELDS_NAMED)}"
    )
