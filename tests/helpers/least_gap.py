"""The least gap of a bid by mixed-integer programming, with none of the fit's reasoning."""

import math

import highspy
import numpy as np


def _solved(model, objective):
    for option in ("mip_rel_gap", "mip_abs_gap"):
        model.setOptionValue(option, 0.0)
    model.setOptionValue("mip_feasibility_tolerance", 1e-9)
    model.setOptionValue("time_limit", 60.0)
    model.minimize(objective)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def least_gap(curve, form, exports):
    """Over convex bids that bend only at `exports`: one price for each space between them."""
    mw, cost = np.array(curve, float).T
    slopes, unit = np.diff(cost) / np.diff(mw), form.price_step or 1
    floor = -math.inf if form.price_floor is None else form.price_floor
    cap = math.inf if form.price_cap is None else form.price_cap
    low, high = max(floor, min(*slopes, cap) - 2 * unit), min(cap, max(*slopes, floor) + 2 * unit)
    model = highspy.Highs()
    model.silent()
    if form.price_step:
        ends = math.ceil(low / unit - 1e-9), math.floor(high / unit + 1e-9)
        prices = [unit * model.addIntegral(*ends) for _ in exports[1:]]
    else:
        prices = [1.0 * model.addVariable(low, high) for _ in exports[1:]]
    bends = [model.addBinary() for _ in prices[1:]]
    for before, after, bend in zip(prices, prices[1:], bends, strict=False):
        model.addConstr(after - before >= 0)
        model.addConstr(after - before <= (high - low) * bend)
    if form.segments and bends:
        model.addConstr(sum(bends) <= form.segments - 1)
    gap, height = model.addVariable(), 1.0 * model.addVariable(-math.inf)
    for start, end, price in zip(exports, exports[1:], prices, strict=False):
        for x in (start, end, *mw[(start + 1e-8 < mw) & (mw < end)]):
            error = height + round(float(x - start), 12) * price - float(np.interp(x, mw, cost))
            model.addConstr(error >= 0)
            model.addConstr(error - gap <= 0)
        height = height + float(end - start) * price
    return _solved(model, gap)
