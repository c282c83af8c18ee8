"""Numbers, counts and commands as a page writes them."""

import re
import shlex
from collections.abc import Iterable, Mapping

from isodso.practice.ac.power_flow import UNITS
from isodso.reference.formats.case import Aggregator, Generator, PerPhase
from isodso.reference.formats.outcome import BindingLimit, ShadowPrice, Violation
from isodso.reference.formats.text import number, some

# Below this a value is the solver's rounding error.
NOISE = 1e-9
_MOST_BLOCKS = 4
NO_BREAK = "\u00a0"
LIMIT_NAMES = {
    "limit_mw": "MW limit",
    "limit_mvar": "Mvar limit",
    "v_min_pu": "lower voltage limit",
    "v_max_pu": "upper voltage limit",
}


def figure(value: float) -> str:
    """Four decimals, but a small value does not vanish."""
    return f"{value:.3g}" if NOISE < abs(value) < 0.01 else number(value, 4)


def signed(value: float) -> str:
    return "+" * (value > NOISE) + figure(value)


def span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    low, high = figure(ordered[0]), figure(ordered[-1])
    return low if low == high else f"{low} to {high}"


def phased(value: PerPhase) -> str:
    """For example `0.5`, `a 0.1, c 0.2` or `a=b=c 0.3`."""
    if not isinstance(value, Mapping):
        return figure(value)
    figures = {phase: figure(value[phase]) for phase in sorted(value)}
    if len(set(figures.values())) == 1:
        figures = {"=".join(figures): figures[min(figures)]}
    return ", ".join(f"{phase}{NO_BREAK}{text}" for phase, text in figures.items())


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def unbroken(text: str) -> str:
    """Keep each number on one line with its unit."""
    return re.sub(r"(?<=\d) (?=MW|Mvar|p\.u\.|\$/|kV|Ω)", NO_BREAK, text)


def percent(share: float) -> str:
    if share > 100:
        return f"{share:.3g} times"
    return "<0.1%" if 0 < share < 0.001 else number(100 * share, 1) + "%"


def duration(seconds: float) -> str:
    return f"{number(seconds, 1)} s" if seconds < 120 else f"{number(seconds / 60, 1)} min"


def limit_name(limit: BindingLimit | Violation) -> str:
    return LIMIT_NAMES[limit.kind] + (f", phase {limit.phase}" if limit.phase else "")


def excess_of(broken: Violation) -> str:
    return f"{figure(broken.excess)} {UNITS[broken.kind]}"


def limit_at(limit: ShadowPrice | Violation) -> str:
    place = f"{'node' if limit.kind.startswith('v_') else 'line'} {limit.id}"
    return f"{LIMIT_NAMES[limit.kind]} of {place}" + f" phase {limit.phase}" * bool(limit.phase)


def offer_in_words(unit: Generator | Aggregator) -> str:
    blocks = [
        f"{figure(block.mw)} MW at {figure(block.price)}"
        + (f" rising to {figure(block.price + block.slope * block.mw)}" if block.slope else "")
        for block in unit.blocks
    ]
    parts = [f"{'at least' if blocks else 'fixed at'} {figure(unit.min_mw)} MW"] * bool(unit.min_mw)
    if unit.min_cost:
        parts.append(f"fixed cost {figure(unit.min_cost)} $/h")
    if blocks:
        verb = "bids for" if is_demand(unit) else "offers"
        parts.append(f"{verb} {some(blocks, _MOST_BLOCKS)} $/MWh")
    return "; ".join(parts) or "offers nothing"


def is_demand(unit: Generator | Aggregator) -> bool:
    return isinstance(unit, Aggregator) and unit.kind == "demand"


def shell_command(arguments: Iterable[str]) -> str:
    """One line that a shell splits into exactly these arguments, whatever they hold."""
    return " ".join(map(_quoted, arguments))


def _quoted(argument: str) -> str:
    if argument.isprintable():
        return shlex.quote(argument)
    return "$'" + "".join(map(_escaped, argument)) + "'"


def _escaped(char: str) -> str:
    if char.isprintable() and char not in "\\'!":
        return char
    # A byte of a file name that is not UTF-8 reaches Python as one of these surrogates.
    errors = "surrogateescape" if "\udc80" <= char <= "\udcff" else "surrogatepass"
    return "".join(f"\\{byte:03o}" for byte in char.encode("utf-8", errors))
