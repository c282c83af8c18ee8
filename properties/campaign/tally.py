"""Adding shards up. Memory grows by one fingerprint a market."""

from bisect import insort
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from msgspec import Struct

from isodso.generators.profiles import has_homes
from isodso.reference import Case
from ..judging.findings import Figure
from ..record import AcMeasurements, Origin
from .measurements import add_flows
from .plan import Plan
from .shards import Shard
from .trial import Complexity, Mark, Trial

_LEADS_OF_A_KIND = 3


class Lead(Struct, frozen=True, kw_only=True):
    """A market that may become a counterexample, and the shard that drew it."""

    case: Case
    origin: Origin
    shard: int | None
    mark: Mark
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
    figures: list[Figure] = field(default_factory=list)
    leads: dict[tuple[str, bool, bool, bool], list[Lead]] = field(default_factory=dict)

    def add(self, mark: Mark, trial: Trial, shard: int | None) -> None:
        self.verdicts[mark.verdict] += 1
        self.certified += mark.certified
        self.differed += mark.differed
        self.residual = max(self.residual, mark.residual)
        self.figures = self.figures or mark.figures
        self.refuted_afresh |= mark.verdict == "refuted" and trial.origin == "generated"
        if trial.case is not None and mark.verdict != "holds":
            lead = Lead(
                case=trial.case,
                origin=trial.origin,
                shard=shard,
                mark=mark,
                complexity=trial.complexity,
                of_homes=has_homes(trial.case),
            )
            alike = self.leads.setdefault(_kind(lead), [])
            insort(alike, lead, key=lambda one: one.complexity)
            del alike[_LEADS_OF_A_KIND:]

    def leads_with(self, verdict: str) -> list[Lead]:
        """Homes last. Otherwise fresh ones, then those that show the cause, then simple ones."""
        kinds = sorted(kind for kind in self.leads if kind[0] == verdict)
        return [lead for kind in kinds for lead in self.leads[kind]]


def _kind(lead: Lead) -> tuple[str, bool, bool, bool]:
    return lead.mark.verdict, lead.of_homes, lead.origin != "generated", not lead.mark.shows_cause


class Tally:
    """Shards are added in order, and a market counts the first time that it appears."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.generated, self.undecided = plan, 0, 0
        self.fingerprints: set[int] = set()
        self.scores = {name: Score() for name in plan.claims}
        self.regimes: Counter[str] = Counter()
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
            self.undecided += any(mark.verdict == "undecided" for mark in trial.marks.values())
            self.regimes.update(trial.regimes)
            self.sizes[trial.size] += 1
            add_flows(self.ac, trial.flows)
            for name, mark in trial.marks.items():
                self.scores[name].add(mark, trial, shard.number)
        return len(self.fingerprints) - before
