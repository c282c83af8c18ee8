"""Adding shards up. Memory grows by one fingerprint a market."""

from bisect import insort
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from msgspec import Struct

from isodso.generators.profiles import has_homes
from isodso.reference import Case
from ..judging.findings import Figure
from ..record import AcMeasurements, Origin
from .claim_result import ClaimResult
from .measurements import add_flows
from .plan import Plan
from .shards import Shard
from .trial import Complexity, Trial

_CANDIDATES_OF_A_KIND = 3


class Candidate(Struct, frozen=True, kw_only=True):
    """A market that may become a counterexample, and the shard that drew it."""

    case: Case
    origin: Origin
    shard: int | None
    result: ClaimResult
    complexity: Complexity
    of_homes: bool


@dataclass
class Score:
    """One claim's results."""

    verdicts: Counter[str] = field(default_factory=Counter)
    certified: int = 0
    differed: int = 0
    residual: float = 0.0
    refuted_afresh: bool = False
    # How many markets held on a sample alone, and what one sample was.
    sampled: int = 0
    sample: str = ""
    figures: list[Figure] = field(default_factory=list)
    candidates: dict[tuple[str, bool, bool, bool], list[Candidate]] = field(default_factory=dict)

    def add(self, result: ClaimResult, trial: Trial, shard: int | None) -> None:
        self.verdicts[result.verdict] += 1
        self.certified += result.certified
        self.differed += result.differed
        if result.verdict == "holds":
            self.residual = max(self.residual, result.residual)
        self.figures = self.figures or result.figures
        self.refuted_afresh |= result.verdict == "refuted" and trial.origin == "generated"
        if result.verdict == "holds" and result.reason:
            self.sampled, self.sample = self.sampled + 1, self.sample or result.reason
        if trial.case is not None and result.verdict != "holds":
            candidate = Candidate(
                case=trial.case,
                origin=trial.origin,
                shard=shard,
                result=result,
                complexity=trial.complexity,
                of_homes=has_homes(trial.case),
            )
            alike = self.candidates.setdefault(_kind(candidate), [])
            insort(alike, candidate, key=lambda one: one.complexity)
            del alike[_CANDIDATES_OF_A_KIND:]

    def candidates_for(self, verdict: str) -> list[Candidate]:
        """Homes last. Otherwise fresh ones, then those that show the cause, then simple ones."""
        kinds = sorted(kind for kind in self.candidates if kind[0] == verdict)
        return [candidate for kind in kinds for candidate in self.candidates[kind]]


def _kind(candidate: Candidate) -> tuple[str, bool, bool, bool]:
    return (
        candidate.result.verdict,
        candidate.of_homes,
        candidate.origin != "generated",
        not candidate.result.shows_cause,
    )


class Tally:
    """Shards are added in order, and a market counts the first time that it appears."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.generated, self.undecided = plan, 0, 0
        self.fingerprints: set[int] = set()
        self.scores = {name: Score() for name in plan.claims}
        self.regimes: Counter[str] = Counter()
        self.ties_unknown = False
        self.sizes: Counter[str] = Counter()
        self.seconds: dict[str, float] = defaultdict(float)
        self.ac = AcMeasurements()

    def add(self, shard: Shard) -> int:
        """Returns how many markets were new."""
        before = len(self.fingerprints)
        for stage, seconds in shard.seconds.items():
            self.seconds[stage] += seconds
        for trial in shard.trials:
            generated, market = trial.origin == "generated", int(trial.fingerprint, 16)
            if market in self.fingerprints or (generated and self.generated == self.plan.count):
                continue
            self.fingerprints.add(market)
            self.generated += generated
            self.undecided += any(
                result.verdict == "undecided" for result in trial.results.values()
            )
            self.regimes.update(trial.regimes)
            self.ties_unknown |= trial.ties_unknown
            self.sizes[trial.size] += 1
            add_flows(self.ac, trial.flows)
            for name, result in trial.results.items():
                self.scores[name].add(result, trial, shard.number)
        return len(self.fingerprints) - before
