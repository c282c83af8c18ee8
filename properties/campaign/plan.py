"""All that decides a campaign's result. The number of workers is not among it."""

import hashlib
from collections.abc import Sequence
from fnmatch import fnmatchcase
from importlib import resources
from importlib.metadata import version
from math import ceil

from hypothesis.strategies import SearchStrategy
from msgspec import Struct

from isodso.generators import markets, variations
from isodso.generators.profiles import profile_named
from isodso.reference import Case, InputError, builtin_names, parse_case
from isodso.reference.formats.case import size_of
from isodso.reference.formats.documents import builtin_case
from isodso.reference.formats.files import parse_json
from ..claims import CLAIMS
from ..claims.registry import Claim
from ..claims.user_files import ClaimFile, claims_in
from ..judging.tolerance import DEFAULT_TOLERANCE, Tolerance
from ..record import Origin
from ..study import Study

_LARGEST_SHARD, _SMALLEST_SHARD, _FEWEST_SHARDS = 100, 10, 8
# A default run has a market of homes in every so many.
_HOMES_ONE_IN = 100
# A case of more buses and nodes than this takes seconds to solve, and minutes to certify.
LARGE = 450


class Plan(Struct, frozen=True, kw_only=True):
    """`count` markets are drawn: on the `given` networks if there are any, else from nothing.

    The claims in `unsampled` are tested on every market, however costly they are. `files` has the
    users' own claims.
    """

    version: str
    count: int
    seed: int
    profile: str
    exact: bool
    claims: list[str]
    unsampled: list[str]
    given: list[Case]
    tolerance: Tolerance
    files: tuple[ClaimFile, ...] = ()

    def claim(self, name: str) -> Claim:
        return claims_in(self.files).get(name) or CLAIMS[name]

    def is_large(self, case: Case) -> bool:
        """Is this a given case, or a variation of one, whose trial is long enough to follow?"""
        return bool(self.given) and size_of(case) > LARGE

    def saves_time_on(self, case: Case) -> bool:
        return not self.unsampled and self.is_large(case)

    def study(self, case: Case, known_as: str | None = None) -> Study:
        study = Study(case, self.tolerance, known_as)
        study.saves_time = self.saves_time_on(case)
        return study

    @property
    def shard_size(self) -> int:
        largest = _SMALLEST_SHARD if self.profile == "homes" else _LARGEST_SHARD
        usual = min(max(self.count // _FEWEST_SHARDS, _SMALLEST_SHARD), largest)
        # A short run tries no more markets than it counts, and shares them among its networks.
        return max(min(usual, ceil(self.count / max(len(self.given), 1))), 1)

    def homes_in(self, shard: int) -> range:
        """Which of the series of markets of homes open this shard. `strategy` gives the rest."""
        if self.given:
            return range(0)
        if self.profile == "homes":
            return range(shard * self.shard_size, (shard + 1) * self.shard_size)
        number, later = divmod(shard, _HOMES_ONE_IN // self.shard_size)
        due = self.profile == "default" and self.count >= _HOMES_ONE_IN and not later
        return range(number, number + due)

    def fixed_cases(self) -> list[tuple[Origin, Case]]:
        if self.given:
            return [] if self.count else [("given", case) for case in self.given]
        fixed: list[tuple[Origin, Case]] = [("built-in", builtin_case(n)) for n in builtin_names()]
        return fixed + [("regression", case) for case in regression_cases()]

    def strategy(self, shard: int) -> SearchStrategy[Case]:
        if self.given:
            return variations(self.given[shard % len(self.given)], profile=self.profile)
        return markets(profile=self.profile)

    def shard_seed(self, shard: int) -> int:
        return digest(f"{self.seed} {shard}")


def make_plan(
    given: Sequence[Case] = (),
    count: int = 0,
    *,
    seed: int = 0,
    profile: str = "default",
    exact: bool = False,
    checks: Sequence[str] = (),
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    files: tuple[ClaimFile, ...] = (),
) -> Plan:
    """With `files`, their claims are tested, and ours only if a pattern in `checks` adds them.

    A pattern that matches only claims of the files chooses among those. Raises `InputError` for a
    bad file or profile, or a pattern that matches nothing.
    """
    profile_named(profile)
    theirs, is_narrowed = list(claims_in(files)), False
    unsampled = {"exact-certificate"} if exact else set()
    for pattern in checks:
        if not (matches := [name for name in (*theirs, *CLAIMS) if fnmatchcase(name, pattern)]):
            raise InputError(f"no claim matches {pattern!r}; `isodso verify --list` names them")
        unsampled.update(matches)
        is_narrowed |= CLAIMS.keys().isdisjoint(matches)
    ours = [name for name in CLAIMS if name in unsampled or not (checks or files)]
    return Plan(
        version=version("isodso"),
        count=count,
        seed=seed,
        profile=profile,
        exact=exact,
        claims=[name for name in theirs if not is_narrowed or name in unsampled] + ours,
        unsampled=sorted(unsampled),
        given=list(given),
        tolerance=tolerance,
        files=files,
    )


def regression_cases() -> list[Case]:
    """Witnesses that a search once found, and markets that once showed a fault of ours."""
    saved = sorted(resources.files("isodso.properties").joinpath("regressions").iterdir(), key=str)
    texts = (file.read_text("utf-8") for file in saved if file.name.endswith(".json"))
    return [parse_case(parse_json(text)) for text in texts]


def digest(text: str) -> int:
    """A hash that, unlike Python's, is the same in every process."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())
