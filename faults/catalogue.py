"""Realistic mistakes, each as one change to the text of a module of `isodso`."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    module: str
    right: str
    wrong: str


_EQUATIONS, _ACCOUNTS = "reference.equations", "reference.accounts"
_POWER_FLOW = "practice.ac.power_flow"
# The ideal and the coordinated market are built from these, so both go wrong alike.
_SHARED = [
    Fault("voltage drop without its factor 2", _EQUATIONS, "drop = 2 * COUP", "drop = COUP"),
    Fault("reactance with the wrong sign", _EQUATIONS, "-x_ohm[p][q])", "x_ohm[p][q])"),
    Fault("phase order reversed", _EQUATIONS, "_PHASOR[p] / _PHASOR[q]", "_PHASOR[q] / _PHASOR[p]"),
    Fault("line-to-line base on a phase", _EQUATIONS, "(p, q): 3 * _PHASOR", "(p, q): _PHASOR"),
    Fault("no mutual impedance", _EQUATIONS, "-x_ohm[p][q])", "-x_ohm[p][q]) * (p == q)"),
    Fault(
        "a lateral's phases taken as a, b, c",
        _EQUATIONS,
        "COUPLING[phase, phases[q]]",
        'COUPLING[("abc"[p], "abc"[q]) if phase else ("", "")]',
    ),
    Fault(
        "upper voltage limit not squared",
        _EQUATIONS,
        "(high * feeder.base_kv) ** 2",
        "high ** (1 + (low == high)) * feeder.base_kv**2",
    ),
    Fault(
        "no lower voltage limit",
        _EQUATIONS,
        "-math.inf if low is None",
        "-math.inf if low is None or node.id != feeder.substation",
    ),
    Fault(
        "node's own voltage limit ignored",
        "reference.formats.case",
        "node.v_max_pu is None else node.v_max_pu",
        "True else 0",
    ),
    Fault("substation always at 1 p.u.", _EQUATIONS, "high = feeder.substation_v_pu", "high = 1"),
    Fault("tap not squared", _EQUATIONS, "-(tap**2)", "-tap"),
    Fault("no Mvar limit", _EQUATIONS, "_within(line.limit_mvar)", "_within(None)"),
    Fault("limits hold one way only", _EQUATIONS, "(-limit, limit)", "(-math.inf, limit)"),
    Fault(
        "demand injects its reactive power",
        _EQUATIONS,
        "share * aggregator.tan_phi",
        "abs(share) * aggregator.tan_phi",
    ),
    Fault("reactive load left out", _EQUATIONS, "on_phase(node.load_mvar, phase)", "0"),
    Fault(
        "full power on every phase", _EQUATIONS, "aggregator.sign / len(phases)", "aggregator.sign"
    ),
    Fault("equal exchange not enforced", _EQUATIONS, 'feeder.exchange == "free" or', "True or"),
    Fault("demand bids counted as costs", _EQUATIONS, "sign * block.price", "block.price"),
    Fault(
        "min_cost left out",
        _EQUATIONS,
        "+= offer.min_cost",
        '+= offer.min_cost * (key.kind == "export")',
    ),
    Fault("quadratic cost doubled", _EQUATIONS, "block.slope)", "2 * block.slope)"),
    Fault(
        "phase shift reversed", _EQUATIONS, "radians(line.shift_deg)", "radians(-line.shift_deg)"
    ),
    Fault(
        "reactance used as susceptance",
        _EQUATIONS,
        "(-line.x_pu, flow)",
        "(-0.01 / line.x_pu, flow)",
    ),
]
_COORDINATION = [
    Fault(
        "a breakpoint dropped",
        "reference.numerics.feeder_solver",
        "trace_curve(self.oracle(), *proven)",
        "(c := trace_curve(self.oracle(), *proven)) and c[:1] + c[1 + (len(c) > 3) :]",
    ),
    Fault("shallow kinks missed", "reference.curve", "return depth > ", "return depth > 0.01 + "),
    Fault("curve stops at its cheapest point", "reference.curve", "vertex(0, 1)", "vertex(1, 0)"),
    Fault(
        "a limit missing from the fast search",
        "reference.numerics.elimination",
        "(lower - base)[limited]",
        "(lower - base - 1e3)[limited]",
    ),
    Fault("the printed sign in (4)", "reference.dso", "self.export, -lmp)", "self.export, lmp)"),
    Fault(
        "prices from the duals of (3)",
        "reference.dso",
        "dispatch, self.pricing(lmp), lmp",
        "dispatch, dispatch, lmp",
    ),
    Fault(
        "dispatch from (4)",
        "reference.dso",
        "dispatch, self.pricing(lmp), lmp",
        "self.pricing(lmp), self.pricing(lmp), lmp",
    ),
    Fault("a curve's first cost left out", "reference.iso", "min_cost=min_cost", "min_cost=0"),
    Fault(
        "average instead of marginal cost bid",
        "reference.iso",
        "(high - low) / (right - left)",
        "(high - bid.curve[0][1]) / (right - bid.curve[0][0])",
    ),
    Fault(
        "the first bus's LMP for every DSO",
        "reference.coordination",
        "clearing.lmp[dso.feeder.bus]",
        "next(iter(clearing.lmp.values()))",
    ),
]
_SETTLEMENT = [
    Fault(
        "negative prices clipped",
        "reference.numerics.program",
        "return float(self.y[self.program.equations[equation]]) + 0.0",
        "return max(float(self.y[self.program.equations[equation]]), 0.0)",
    ),
    Fault(
        "aggregators paid the wholesale price",
        _ACCOUNTS,
        "payment=active + 0.0",
        "payment=unit.sign * mw * lmp",
    ),
    Fault("demand is paid", _ACCOUNTS, "unit.sign * mw * fmean", "mw * fmean"),
    Fault("reactive payment without tan phi", _ACCOUNTS, "reactive *= unit.tan_phi", "pass"),
    Fault("loads left out of the surplus", _ACCOUNTS, ") - loads - paid", ") - paid"),
    Fault(
        "a price gap of $0.05 taken for a tie",
        "reference.numerics.optimal_sets",
        "> TIE + ",
        "> 0.05 + ",
    ),
]
_PRACTICE = [
    Fault(
        "a bid's own cost taken for the true one",
        "practice.bids.bidding",
        "cost = fsum(costs)",
        "cost = clearing.cost",
    ),
    Fault(
        "a gap measured at the bid's breakpoints only",
        "practice.bids.convex",
        "[bid_mw, mw.clip(bid_mw[0], bid_mw[-1])]",
        "[bid_mw]",
    ),
    Fault(
        "lost opportunity read off the bid",
        "practice.bids.bidding",
        "_lost_opportunity(curves[name], mw, lmp)",
        "_lost_opportunity(fit.curve, mw, lmp)",
    ),
    Fault(
        "a bid's points counted as its segments",
        "practice.bids.bid_format",
        "else self.segments\n",
        "else max(self.segments - 1, 1)\n",
    ),
    Fault(
        "a bid's range rounded to the nearest step",
        "practice.bids.fitting",
        "steps[steps.below(most)]",
        "steps[steps.nearest(most)]",
    ),
    Fault(
        "AC current not conjugated", _POWER_FLOW, "(loads / voltage).conj()", "(loads / voltage)"
    ),
    Fault("AC drop without the reactance", _POWER_FLOW, "x_ohm[p][q])", "0)"),
    Fault("AC with full power on every phase", _POWER_FLOW, "made / len(phases)", "made"),
]
FAULTS = [*_SHARED, *_COORDINATION, *_SETTLEMENT, *_PRACTICE]
