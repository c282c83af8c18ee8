"""Write one of the benchmarks' markets to a case file, to solve or profile it alone.

python -m benchmarks.markets neighbourhoods 1 1000 1000 --three-phase -o homes.json
python -m benchmarks.markets tariffs ckt5.json noon -o noon.json
"""

import argparse
from pathlib import Path

from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.generators.drawing.tariffs import TARIFFS, with_tariffs
from isodso.reference import InputError, load_case, save


def is_same_file(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.markets",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    markets = parser.add_subparsers(dest="market", required=True)
    trees = markets.add_parser("neighbourhoods", help="random feeders of homes, at random prices")
    trees.add_argument("feeders", type=int)
    trees.add_argument("nodes", type=int, help="of each feeder")
    trees.add_argument("homes", type=int, help="on each feeder")
    trees.add_argument("--three-phase", action="store_true")
    real = markets.add_parser("tariffs", help="homes that share a few prices, on a case's feeders")
    real.add_argument("case", help="a case file, as `isodso import` writes one")
    real.add_argument("tariffs", choices=TARIFFS)
    for market in (trees, real):
        market.add_argument("--seed", type=int, default=0)
        market.add_argument("-o", "--output", type=Path, required=True, help="the file to write")
    given = parser.parse_args()
    try:
        if given.market == "neighbourhoods":
            sizes = given.feeders, given.nodes, given.homes
            case = neighbourhoods(*sizes, given.three_phase, given.seed)
        elif is_same_file(given.output, Path(given.case)):
            raise InputError(f"{given.output}: is the input; write to another file")
        else:
            case = with_tariffs(load_case(given.case), given.tariffs, given.seed)
        save(case, given.output)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
