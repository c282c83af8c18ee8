"""An adapter to copy. Put your own program behind the ops that it has, and delete the others.

    isodso conform -- python template.py

Requests spell out every default, and a limit of None is no limit. Units are MW, Mvar, ohm, kV,
$/MWh and $/h. Any op may return {"status": "infeasible"}, or decline a request with
{"status": "unsupported", "message": "why"}. docs/protocol.md has the whole format.
"""

import json
import sys
import traceback
from contextlib import redirect_stdout

# Any of "three_phase", "tap", "quadratic", "phase_shift" and "islands". With none, you get
# balanced feeders, linear offers and a connected grid.
FEATURES = []
# What your program cannot take, such as {"max_blocks": 1, "without": ["text_ids", "demand"]}.
LIMITS = {}


def curve(feeder):
    """The least cost of every feasible export, as breakpoints in rising order.

    return {"status": "optimal", "curve": [[0, 0], [0.1, 1.5], [0.6, 14]]}
    """
    raise NotImplementedError("call your DSO here")


def clear(transmission, bids):
    """The wholesale market. A bid is {"id", "bus", "curve"}; the cost includes the bids' costs.

    return {
        "status": "optimal",
        "cost": 104,
        "lmp": {"1": 25, "2": 25},
        "generators": {"G": {"mw": 5, "payment": 125}},
        "dsos": {"DSO": {"mw": 0.2, "payment": 5}},
    }
    """
    raise NotImplementedError("call your ISO here")


def settle(feeder, mw, lmp):
    """Quantities at an export of `mw`, and prices from minimising offer cost - lmp * export.

    Every node has a price. Demand has a positive quantity, and at a positive price it pays.

    return {
        "status": "optimal",
        "dlmp": {"1": 25, "2": 15},
        "aggregators": {"DDG1": {"mw": 0.1, "payment": 2.5}, "DDG2": {"mw": 0.1, "payment": 1.5}},
    }
    """
    raise NotImplementedError("call your DSO here")


# A program that clears the whole market has `ideal(case)` or `coordinate(case)` instead.
# Each returns an outcome, as `isodso solve CASE --json` prints one.
OPS = {"curve": curve, "clear": clear, "settle": settle}


def answer(op, arguments):
    if op == "hello":
        about = {"name": "my program", "version": "0.1"}
        return about | {"protocol": 1, "ops": list(OPS), "features": FEATURES, "limits": LIMITS}
    try:
        # Standard output is for replies. What goes to standard error is shown with a failure.
        with redirect_stdout(sys.stderr):
            return OPS[op](**arguments)
    except Exception as error:
        traceback.print_exc()
        return {"status": "error", "message": repr(error)}


if __name__ == "__main__":
    # One request a line, one reply a line, until standard input closes.
    for line in sys.stdin:
        request = json.loads(line)
        seq, op = request.pop("seq"), request.pop("op")
        # Without the flush, the reply would wait in a buffer and the kit would time out.
        print(json.dumps({"seq": seq} | answer(op, request)), flush=True)
