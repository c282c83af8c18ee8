"""A run's progress, with the failures so far and an estimate of the time left."""

from collections.abc import Callable
from time import monotonic

# Each new label is a new line in a log, so it changes no more often than this.
_SECONDS_BETWEEN_LABELS = 10


class Progress:
    def __init__(
        self, show: Callable[[str, int, int], None], stage: str, total: int, deadline: float
    ) -> None:
        self._show, self._stage, self._total, self._deadline = show, stage, total, deadline
        self._label, self._done, self._wrong = stage, 0, 0
        self._started = self._labelled = monotonic()

    def advance(self, wrong: int) -> None:
        """One more case is done, and `wrong` answers have come so far."""
        self._done += 1
        now = monotonic()
        if now - self._labelled > _SECONDS_BETWEEN_LABELS or (wrong and not self._wrong):
            left = (now - self._started) / self._done * (self._total - self._done)
            left = max(min(left, self._deadline - now), 0)
            time = f"{left / 60:.0f} min" if left > 90 else f"{left:.0f} s"
            self._label = f"{self._stage}, {wrong:,} wrong so far, about {time} left"
            self._labelled, self._wrong = now, wrong
        self._show(self._label, self._done, self._total)
