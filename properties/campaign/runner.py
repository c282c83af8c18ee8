"""Running a plan: hand out shards until enough distinct markets are in, then find witnesses."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from math import inf
from time import monotonic
from typing import TypeAlias

from msgspec.structs import replace

from isodso.reference.formats.canonical import canonical, fingerprint_of_canonical
from ..record import Counterexample, now
from .checkpoints import Checkpoints
from .plan import Plan
from .shards import Shard, run_fixed, run_generated
from .tally import Candidate, Tally
from .trial import Advance, Trial
from .witnesses import find_witness, quick_witness
from .workers import CutShort, Task, Workers

Progress: TypeAlias = Callable[[str, int, int], None]

# After this many shards in a row with nothing new, the strategy has run dry.
_BARREN_SHARDS = 10
# A slow shard holds back the adding of later ones, but not of more than this many a worker.
_SHARDS_AHEAD = 8


class Campaign:
    """The result is that of the first `count` distinct markets in an endless series of shards."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints | None = None) -> None:
        self.plan, self.tally, self._checkpoints = plan, Tally(plan), checkpoints
        self.witnesses: dict[str, Counterexample | None] = {}
        self.cut_short: str | None = None
        self.warnings: list[str] = []
        self.started, self.seconds = now(), 0.0
        self._fixed = plan.fixed_cases()
        self._finished: dict[int, Shard] = {}
        self._unfinished: dict[str, Trial] = {}
        self._added = self._handed_out = self._barren = 0

    def run(
        self, workers: Workers, budget: float = inf, progress: Progress = lambda *_: None
    ) -> None:
        """Closes `workers`. Ctrl-C or the budget's end cuts the run short, and loses nothing."""
        start, workers.listen = monotonic(), partial(self._follow, progress)
        try:
            with closing(workers):
                self._check_markets(workers, start + budget, progress)
                self._shrink_witnesses(workers, start + budget, progress)
        except KeyboardInterrupt:
            self._stop("it was interrupted")
        except CutShort as cause:
            self._stop(str(cause))
        self.warnings += dict.fromkeys(workers.warnings)
        self.seconds = monotonic() - start

    def _follow(self, progress: Progress, advance: Advance) -> None:
        progress(advance.stage, advance.done, advance.total)
        if advance.trial is not None and advance.trial.origin == "given":
            self._unfinished[advance.trial.fingerprint] = advance.trial

    def _check_markets(self, workers: Workers, deadline: float, progress: Progress) -> None:
        total = len(self._fixed) + self.plan.count
        while self._added < len(self._fixed) or self.tally.generated < self.plan.count:
            if total > 1:
                done = min(self._added, len(self._fixed)) + self.tally.generated
                progress("Markets", done, total)
            self._hand_out(workers)
            if self._added not in self._finished:
                position, shard = workers.next_result(deadline)
                self._finished[position] = shard
                if self._checkpoints:
                    self._checkpoints.save(position, shard)
            while self._added in self._finished:
                self._add(self._finished.pop(self._added))
        progress("Markets", total, total)

    def _add(self, shard: Shard) -> None:
        self._added += 1
        new = self.tally.add(shard)
        self._barren = 0 if new or shard.number is None else self._barren + 1
        if self._barren == _BARREN_SHARDS and self.tally.generated < self.plan.count:
            raise CutShort("no more distinct markets could be drawn")

    def _hand_out(self, workers: Workers) -> None:
        capacity, fixed = workers.capacity(), len(self._fixed)
        while len(workers.tasks) < 2 * capacity and len(self._finished) < _SHARDS_AHEAD * capacity:
            position = self._handed_out
            under_way = (position - max(self._added, fixed)) * self.plan.shard_size
            if position >= fixed and self.tally.generated + under_way >= self.plan.count:
                return
            self._handed_out += 1
            if self._checkpoints and (saved := self._checkpoints.load(position)):
                self._finished[position] = saved
            else:
                workers.submit(position, self._task(position))

    def _task(self, position: int) -> Task:
        if position < len(self._fixed):
            return partial(run_fixed, self.plan, *self._fixed[position])
        return partial(run_generated, self.plan, position - len(self._fixed))

    def _shrink_witnesses(self, workers: Workers, deadline: float, progress: Progress) -> None:
        searches = self._without_witness()
        for name, candidates in searches.items():
            workers.submit(name, partial(find_witness, self.plan, name, candidates, len(searches)))
        for done in range(len(searches)):
            progress("Counterexamples", done, len(searches))
            name, (self.witnesses[name], seconds) = workers.next_result(deadline)
            self.tally.seconds["shrinking"] += seconds
            progress("Counterexamples", done + 1, len(searches))

    def _without_witness(self) -> dict[str, list[Candidate]]:
        return {
            name: score.candidates_for("refuted")
            for name, score in self.tally.scores.items()
            if score.verdicts["refuted"] and name not in self.witnesses
        }

    def _stop(self, cause: str) -> None:
        for position in sorted(self._finished):
            self.tally.add(self._finished[position])
        for case in map(canonical, self.plan.given if self._unfinished else ()):
            if (trial := self._unfinished.get(fingerprint_of_canonical(case))) and trial.results:
                self.tally.add(Shard(number=None, trials=[replace(trial, case=case)], seconds={}))
        for name, candidates in self._without_witness().items():
            self.witnesses[name] = quick_witness(self.plan, name, candidates)
        reached = f"{self.tally.generated:,} of {self.plan.count:,} generated markets"
        self.cut_short = (
            f"The run stopped {f'after {reached} ' * bool(self.plan.count)}because {cause}."
        )
