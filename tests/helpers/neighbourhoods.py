"""Markets of real size, from the script beside the checkout."""

import runpy

from helpers.checkout import shared
from isodso.reference import parse_case


def neighbourhoods(feeders, nodes, homes, three_phase=False, seed=0):
    market = runpy.run_path(str(shared("neighbourhoods.py")))["market"]
    return parse_case(market(feeders, nodes, homes, three_phase, seed))
