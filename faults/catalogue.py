"""Realistic mistakes, each as one change to the text of a module of `isodso.reference`."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    module: str
    right: str
    wrong: str


# The ideal and the coordinated market are built from these, so both go wrong alike.
_SHARED = [
    Fault("voltage drop without its factor 2", "equations", "drop = 2 * _COUP", "drop = _COUP"),
    Fault("reactance with the wrong sign", "equations", "-x_ohm[p][q])", "x_ohm[p][q])"),
    Fault(
        "phase order reversed", "equations", "_PHASOR[p] / _PHASOR[q]", "_PHASOR[q] / _PHASOR[p]"
    ),
    Fault("line-to-line base on a phase", "equations", "(p, q): 3 * _PHASOR", "(p, q): _PHASOR"),
    Fault("no mutual impedance", "equations", "-x_ohm[p][q])", "-x_ohm[p][q]) * (p == q)"),
    Fault(
        "a lateral's phases taken as a, b, c",
        "equations",
        "_COUPLING[phase, phases[q]]",
        '_COUPLING[("abc"[p], "abc"[q]) if phase else ("", "")]',
    ),
    Fault(
        "upper voltage limit not squared",
        "equations",
        "(high * feeder.base_kv) ** 2",
        "high ** (1 + (low == high)) * feeder.base_kv**2",
    ),
    Fault(
        "no lower voltage limit",
        "equations",
        "-math.inf if low is None",
        "-math.inf if low is None or node.id != feeder.substation",
    ),
    Fault(
        "node's own voltage limit ignored",
        "formats.case",
        "node.v_max_pu is None else node.v_max_pu",
        "True else 0",
    ),
    Fault("substation always at 1 p.u.", "equations", "high = feeder.substation_v_pu", "high = 1"),
    Fault("tap not squared", "equations", "-(tap**2)", "-tap"),
    Fault("no Mvar limit", "equations", "_within(line.limit_mvar)", "_within(None)"),
    Fault("limits hold one way only", "equations", "(-limit, limit)", "(-math.inf, limit)"),
    Fault(
        "demand injects its reactive power",
        "equations",
        "share * aggregator.tan_phi",
        "abs(share) * aggregator.tan_phi",
    ),
    Fault("reactive load left out", "equations", "on_phase(node.load_mvar, phase)", "0"),
    Fault(
        "full power on every phase", "equations", "aggregator.sign / len(phases)", "aggregator.sign"
    ),
    Fault("equal exchange not enforced", "equations", 'feeder.exchange == "free" or', "True or"),
    Fault("demand bids counted as costs", "equations", "sign * block.price", "block.price"),
    Fault(
        "min_cost left out",
        "equations",
        "+= offer.min_cost",
        '+= offer.min_cost * (key[0] == "export")',
    ),
    Fault("quadratic cost doubled", "equations", "block.slope)", "2 * block.slope)"),
    Fault(
        "phase shift reversed", "equations", "radians(line.shift_deg)", "radians(-line.shift_deg)"
    ),
    Fault(
        "reactance used as susceptance",
        "equations",
        "(-line.x_pu, flow)",
        "(-0.01 / line.x_pu, flow)",
    ),
]
_COORDINATION = [
    Fault(
        "a breakpoint dropped",
        "dso",
        "trace_curve(self.oracle())",
        "(c := trace_curve(self.oracle())) and c[:1] + c[1 + (len(c) > 3) :]",
    ),
    Fault("shallow kinks missed", "curve", "return depth > ", "return depth > 0.01 + "),
    Fault("curve stops at its cheapest point", "curve", "vertex(0, 1)", "vertex(1, 0)"),
    Fault(
        "a limit missing from the fast search",
        "numerics.elimination",
        "(lower - base)[limited]",
        "(lower - base - 1e3)[limited]",
    ),
    Fault("the printed sign in (4)", "dso", "self.export, -lmp)", "self.export, lmp)"),
    Fault(
        "prices from the duals of (3)",
        "dso",
        "dispatch, self.pricing(lmp), lmp",
        "dispatch, dispatch, lmp",
    ),
    Fault(
        "dispatch from (4)",
        "dso",
        "dispatch, self.pricing(lmp), lmp",
        "self.pricing(lmp), self.pricing(lmp), lmp",
    ),
    Fault("a curve's first cost left out", "iso", "min_cost=min_cost", "min_cost=0"),
    Fault(
        "average instead of marginal cost bid",
        "iso",
        "(high - low) / (right - left)",
        "(high - bid.curve[0][1]) / (right - bid.curve[0][0])",
    ),
    Fault(
        "the first bus's LMP for every DSO",
        "coordination",
        "clearing.lmp[dso.feeder.bus]",
        "next(iter(clearing.lmp.values()))",
    ),
]
_SETTLEMENT = [
    Fault(
        "negative prices clipped",
        "numerics.program",
        "return float(self.y[self.program.equations[equation]]) + 0.0",
        "return max(float(self.y[self.program.equations[equation]]), 0.0)",
    ),
    Fault(
        "aggregators paid the wholesale price",
        "accounts",
        "payment=active + 0.0",
        "payment=unit.sign * mw * lmp",
    ),
    Fault("demand is paid", "accounts", "unit.sign * mw * fmean", "mw * fmean"),
    Fault("reactive payment without tan phi", "accounts", "reactive *= unit.tan_phi", "pass"),
    Fault(
        "loads left out of the surplus",
        "accounts",
        "feeder.id) - loads - paid",
        "feeder.id) - paid",
    ),
    Fault("a price gap of $0.05 taken for a tie", "numerics.optimal_sets", "> TIE + ", "> 0.05 + "),
]
_PRACTICE = [
    Fault(
        "a bid's own cost taken for the true one",
        "practice.bidding",
        "cost = fsum(costs)",
        "cost = clearing.cost",
    ),
    Fault(
        "a gap measured at the bid's breakpoints only",
        "practice.convex",
        "[bid_mw, mw.clip(bid_mw[0], bid_mw[-1])]",
        "[bid_mw]",
    ),
    Fault(
        "lost opportunity read off the bid",
        "practice.bidding",
        "_lost_opportunity(curves[name], mw, lmp)",
        "_lost_opportunity(fit.curve, mw, lmp)",
    ),
    Fault(
        "a bid's points counted as its segments",
        "practice.bid_format",
        "else self.segments\n",
        "else max(self.segments - 1, 1)\n",
    ),
    Fault(
        "a bid's range rounded to the nearest step",
        "practice.fitting",
        "steps[steps.below(most)]",
        "steps[steps.nearest(most)]",
    ),
    Fault(
        "AC current not conjugated", "practice.ac", "(loads / voltage).conj()", "(loads / voltage)"
    ),
    Fault("AC drop without the reactance", "practice.ac", "x_ohm[p][q])", "0)"),
    Fault("AC with full power on every phase", "practice.ac", "made / len(phases)", "made"),
]
FAULTS = [*_SHARED, *_COORDINATION, *_SETTLEMENT, *_PRACTICE]
