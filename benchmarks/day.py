"""A day on IEEE 123, from its files to a workbook and pages: `isodso import`, then `isodso day`.

`python -m benchmarks.day IEEE123Master.dss FOLDER HOMES INTERVALS` only writes the tables.
"""

import json
import math
import random
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from benchmarks.measure import (
    IEEE123_SOURCE,
    Disagreement,
    Rows,
    Settings,
    Skipped,
    run_isodso,
    verdict,
)
from isodso.importers import FeederFile, import_case
from isodso.reference.formats.case import by_phase

# Homes, intervals, and the most seconds for both commands.
DAYS = [(300, 24, 60), (300, 96, None), (3000, 24, None)]
BATTERIES = 50
# The regulators' taps stay as they are at the peak, which lifts the voltages at night.
V_MAX_PU = "1.08"


def write_tables(script: Path, folder: Path, homes: int, intervals: int) -> None:
    """Half the homes offer solar by day. All offer some flexible demand, at prices of their own.

    Together the homes offer the same MW, however many they are.
    """
    rng, (feeder,) = random.Random(0), import_case(None, [FeederFile(script)]).case.feeders
    sites = [(n.id, phase) for n in feeder.nodes if n.load_mw for phase in by_phase(n.load_mw)]
    owners = [(*rng.choice(sites), rng.uniform(15, 70), rng.random() < 0.5) for _ in range(homes)]
    offers, shape = ["time,id,node,phases,kind,kw,price"], ["time,multiplier,lmp"]
    for index in range(intervals):
        hour = 24 * index / intervals
        time = f"{int(hour):02}:{round(60 * (hour % 1)):02}"
        sun, evening = (
            max(math.sin(math.pi * (hour - 6) / 12), 0),
            math.exp(-((hour - 19) ** 2) / 8),
        )
        shape.append(
            f"{time},{0.5 + 0.1 * sun + 0.5 * evening:.3f},{30 - 18 * sun + 50 * evening:.2f}"
        )
        for home, (node, phase, price, has_solar) in enumerate(owners):
            place = f"{node},{phase}"
            offers.append(f"{time},home{home},{place},demand,{600 / homes:.4f},{price:.2f}")
            if has_solar and sun > 0.01:
                offers.append(f"{time},solar{home},{place},generation,{6000 * sun / homes:.4f},0")
    batteries = ["id,node,phases,charge_kw,discharge_kw,capacity_kwh,efficiency"]
    batteries += [f"B{k},{','.join(rng.choice(sites))},20,20,60,0.9" for k in range(BATTERIES)]
    for name, rows in (("offers", offers), ("load", shape), ("batteries", batteries)):
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n", "utf-8")


def commands(script: Path, folder: Path) -> tuple[list[str], list[str]]:
    inputs = {"--offers": "offers.csv", "--load-shape": "load.csv", "--batteries": "batteries.csv"}
    outputs = {"--tables": "day.xlsx", "--report": "pages"}
    reading, writing = (
        [word for option, name in files.items() for word in (option, str(folder / name))]
        for files in (inputs | {"-o": "day"}, outputs)
    )
    return (
        ["import", "--feeder", str(script), "--v-max", V_MAX_PU, "--every", "time", *reading],
        ["day", str(folder / "day"), "--json", *writing],
    )


def run(settings: Settings) -> Rows:
    if (script := settings.ieee123) is None or not find_spec("opendssdirect"):
        raise Skipped(f"install the extra `opendss`, and give `--ieee123` {IEEE123_SOURCE}")
    for homes, intervals, most in DAYS:
        with tempfile.TemporaryDirectory() as name:
            write_tables(script, folder := Path(name), homes, intervals)
            (importing, clearing), printed = commands(script, folder), folder / "outcome.json"
            seconds = [run_isodso(importing, settings).seconds]
            seconds.append(run_isodso(clearing, settings, output=printed).seconds)
            ours = json.loads(printed.read_bytes())
            seconds.append(run_isodso([*clearing[:3], "--ideal"], settings, output=printed).seconds)
            extra = ours["cost"] - json.loads(printed.read_bytes())["cost"]
        if not -1e-4 < extra < sum(ours["lost_opportunity"].values()) + 1e-4:
            raise Disagreement(f"{homes} homes: the day costs ${extra} more than the ideal day")
        target = f"{most} s, {verdict(sum(seconds[:2]) <= most)}" if most else ""
        yield [f"{homes:,}, {intervals}", *(f"{each:.1f} s" for each in seconds), target]


if __name__ == "__main__":
    write_tables(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))
