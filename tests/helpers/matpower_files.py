"""Small MATPOWER files for the tests of the importers."""

from helpers.checkout import ROOT

EXAMPLES = ROOT / "examples" / "importing"


def bus(number, kind=1, pd=0, qd=0, gs=0, bs=0, kv=10, v_max=1.1, v_min=0.9):
    return [number, kind, pd, qd, gs, bs, 1, 1, 0, kv, 1, v_max, v_min]


def gen(at, high=200, low=0, status=1, pg=0, qg=0, vg=1):
    return [at, pg, qg, 0, 0, vg, 100, status, high, low]


def branch(start, end, r=0, x=0.1, b=0, rate=0, tap=0, shift=0, status=1, angle=360):
    return [start, end, r, x, b, rate, 0, 0, tap, shift, status, -angle, angle]


def polynomial(*coefficients):
    return [2, 0, 0, len(coefficients), *coefficients]


def piecewise(*points):
    return [1, 0, 0, len(points), *(number for point in points for number in point)]


def matpower_file(folder, after="", **tables):
    """Two buses, with 100 MW of load at the second, unless tables replace them. None omits one."""
    tables = {
        "bus": [bus(1, 3), bus(2, pd=100)],
        "gen": [gen(1)],
        "branch": [branch(1, 2)],
        "gencost": [polynomial(10, 0)],
    } | tables
    text = "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        if rows is not None:
            body = "".join("\t".join(map(str, row)) + ";\n" for row in rows)
            text += f"mpc.{name} = [\n{body}];\n"
    path = folder / "small.m"
    path.write_text(text + after)
    return path


def noted(notes, *parts):
    return any(all(part in note for part in parts) for note in notes)
