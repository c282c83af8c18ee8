"""What each claim of `verify` says about the paper. It goes by id, so it fits old records too."""

from collections.abc import Collection
from typing import NamedTuple

from isodso.properties.record import CheckResult, Run


class Point(NamedTuple):
    """An error of the paper also has its words as `printed`, and as `corrected`."""

    title: str
    text: str
    printed: str = ""
    corrected: str = ""


class Topic(NamedTuple):
    """`kind` names one finding of a topic that holds findings."""

    title: str
    meaning: str
    claims: Collection[str]
    kind: str = ""


RESULTS = {
    "lemma-1": Point("Lemma 1", "If offers and limits are convex, so is the DSO's bid curve."),
    "theorem-1": Point(
        "Theorem 1",
        "The coordinated and the ideal market have the same set of optimal dispatches. "
        "Without a tie, their dispatches are identical.",
    ),
    "theorem-2": Point(
        "Theorem 2",
        "With a minus in (4), they have the same set of valid prices. "
        "Without a tie, their prices and payments are identical.",
    ),
}
_ERRORS = {
    "pricing-sign-as-printed": Point(
        "The pricing problem has a wrong sign",
        "The DSO is paid for its export, so LMP times export must be subtracted, not added.",
        "(4) and (7) minimise cost + LMP × export",  # noqa: RUF001
        "cost − LMP × export",  # noqa: RUF001
    ),
    "erratum-8a": Point(
        "The small example swaps two prices",
        "With the two DDG prices as (8a) prints them, the reported results do not come out.",
        "(8a) prices DDG 1 at 15 and DDG 2 at 25 $/MWh",
        "DDG 1 at 25 and DDG 2 at 15, as in (5a)",
    ),
    "erratum-table-iii": Point(
        "Table III has three wrong phases",
        "Units 8, 9 and 10 give Table IV on the phases of Table V, and not on those of Table III.",
        "DDGAGs and DRAGs 8, 9 and 10 on phases B, C and A",
        "on A, B and C, as in Table V",
    ),
}
_GAPS = {
    "theorem-1-as-printed": Point(
        "Theorem 1 does not mention ties",
        "It is true of the sets of optima. Identical dispatches are guaranteed only without a tie.",
    ),
    "theorem-2-as-printed": Point(
        "Theorem 2 does not mention ties",
        "It is true of the sets of valid prices. Identical prices and payments are guaranteed "
        "only without a tie.",
    ),
    "dso-zero-profit": Point(
        "The DSO's surplus is not allocated",
        "The DSO is non-profit, but binding limits can leave it a rent. The paper does not say "
        "who gets it.",
    ),
    "erratum-equal-exchange": Point(
        "Table IV assumes an equal export on each phase",
        "The paper does not state this. It refers to earlier work for its three-phase model.",
    ),
}
_CAUTIONS = {
    "cost-recovery-active-only": Point(
        "Paying for active power alone can leave an aggregator at a loss",
        "The ideal market has the same loss. The paper says neither that it pays so, nor that "
        "costs are recovered.",
    ),
    "prices-from-dispatch-duals": Point(
        "Do not take prices from (3)",
        "On a kink of the curve, its duals need not be valid D-LMPs. The paper rightly solves (4).",
    ),
    "dispatch-from-pricing-problem": Point(
        "Do not take the dispatch from (4)",
        "Inside a segment, its solution need not deliver the award. The paper rightly solves (3).",
    ),
    "day-with-batteries": Point(
        "The theorems stop at a battery",
        "It links intervals, so no set of hourly curves is exact. The paper treats one interval.",
    ),
}
FINDINGS = _ERRORS | _GAPS | _CAUTIONS
# A tie is enough to refute these, whether or not the two solves break it differently.
ON_TIES = ("theorem-1-as-printed", "theorem-2-as-printed")

TOPICS = {
    "yours": Topic("Your claims", "Each was tested in floating point, on isodso's solution.", ()),
    "results": Topic("The paper's results", "", RESULTS),
    "errors": Topic(
        "Errors in the paper", "These are wrong as printed.", _ERRORS, "Error in the paper"
    ),
    "gaps": Topic("Gaps in the paper", "It leaves these unsaid.", _GAPS, "Gap in the paper"),
    "cautions": Topic(
        "Our own cautions", "These are no fault of the paper.", _CAUTIONS, "Our own caution"
    ),
    "bids": Topic(
        "Bids in an ISO's format",
        "An ISO takes a few rounded segments, not the exact curve.",
        (
            "bid-any-format",
            "bid-extra-cost",
            "bid-lost-opportunity",
            "bid-enough-segments",
            "bid-deliverable",
        ),
    ),
    "ac": Topic(
        "AC power flow",
        "The paper's feeders have no losses.",
        ("ac-voltage-bound", "ac-export-bound"),
    ),
    "secure": Topic(
        "Secure bids",
        "Bids that the feeder can deliver in AC. They go beyond the paper.",
        ("secure-deliverable", "secure-convex", "secure-not-always-convex"),
    ),
    "days": Topic(
        "A day with batteries",
        "The paper treats one interval.",
        ("day-without-batteries", "day-extra-cost", "day-battery-limits"),
    ),
    "figures": Topic(
        "The paper's figures",
        "Our results beside those that it prints.",
        ("paper-example", "paper-table-iv", "paper-table-v", "paper-table-v-33"),
    ),
    "further": Topic("Further claims", "What else should be true of the scheme.", ()),
    "suite": Topic(
        "The suite's checks of itself",
        "A failure here puts isodso in doubt, not the paper.",
        (
            *("relabelling", "reordering", "reversing-lines", "splitting-blocks", "scaling-prices"),
            *("balanced-equivalent", "relaxing-limits", "exact-certificate", "reduced-curve"),
            *("independent-formulation", "lemma-1-needs-convex-offers"),
        ),
    ),
}


def topic_id(check: CheckResult) -> str:
    if check.by_user:
        return "yours"
    return next((name for name, topic in TOPICS.items() if check.id in topic.claims), "further")


def by_topic(run: Run) -> dict[str, list[CheckResult]]:
    """The topics that have claims, in the order in which a reviewer meets them."""
    topics = {name: [one for one in run.checks if topic_id(one) == name] for name in TOPICS}
    return {name: checks for name, checks in topics.items() if checks}


def results_of(run: Run) -> dict[str, CheckResult | None]:
    """None for a result that the run did not select. A run of a user's claims may have none."""
    checks = {check.id: check for check in run.checks}
    if any(check.by_user for check in run.checks) and checks.keys().isdisjoint(RESULTS):
        return {}
    return {name: checks.get(name) for name in RESULTS}
