"""What a column's title means. A title is understood whole, with its unit, or not at all."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_WORDS = {"feeder": "feeder", "id": "id", "node": "node", "kind": "kind"}
_WORDS |= {"phases": "phases", "phase": "phases"}
NAMES = (
    *("feeder", "id", "node", "kind", "mw", "price", "phases"),
    *("tan_phi", "power_factor", "min_mw", "min_cost"),
)
UNITS_ADVICE = "quantities are in MW or kW, prices per MWh or per kWh"

# All patterns are for squeezed text, in which a sign that is no `/`, `%` or `°` is a currency's.
_MONEY = r"(?:us|[acs]|nz)?[^\w/%°¢]|usd|eur|euros?|gbp|chf|cad|aud|nzd|dollars?"
_CENTS = r"¢|ct|cts|cents?|usc|pence|[cp](?=/|per)"
_PER = r"(?:/|per)?"
_POWER_UNITS = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
_PRICE_UNITS = {
    rf"(?:{_MONEY}|(?!cts|usc|ctp)[a-z]{{3}})?{_PER}mwh": 1.0,
    rf"(?:{_CENTS}){_PER}kwh": 10.0,
    # Not any three letters, which could be a hundredth of a currency.
    rf"(?:{_MONEY})?{_PER}kwh": 1e3,
}
_QUANTITY = "(?:offer|bid|block)?(?:power|quantity|qty|size|volume|p)?"
_RATIO = r"(?:pu|1|q/p|mvar(?:/|per)mw|kvar(?:/|per)kw|ratio|optional)?"
# For each name: how its title may begin, and the units that may follow. None is no unit.
_NUMERIC: list[tuple[str, str, dict[str, float | None]]] = [
    ("mw", "mw", {"": None, **_POWER_UNITS}),
    ("mw", "kw", {"(?:kw)?": 1e-3}),
    ("mw", _QUANTITY, {f"mw{_QUANTITY}": 1.0, f"kw{_QUANTITY}": 1e-3}),
    ("mw", "power|quantity|size", {"w": 1e-6}),
    ("price", "(?:offer|bid|block)?price", {f"(?:{_MONEY})?": None, **_PRICE_UNITS}),
    ("min_mw", "minmw|mwmin", {"": None, **_POWER_UNITS}),
    ("min_mw", "minkw|kwmin|kwminimum", {"(?:kw)?": 1e-3}),
    ("min_mw", "min|minimum", {"mw": 1.0, "kw": 1e-3}),
    ("min_mw", "mwminimum", {"": 1.0}),
    ("min_cost", "mincost|minimumcost", {f"(?:{_MONEY})?(?:{_PER}(?:h|hr|hour))?": 1.0}),
    ("tan_phi", "tanphi|tanφ", {_RATIO: 1.0}),
    ("power_factor", "powerfactor|pf|cosphi|cosφ", {_RATIO: 1.0}),
]
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]", re.DOTALL)
_BLOCK_NUMBER = re.compile(r"(\D*?)(?:block|segment|seg|step|band|tier|tranche)?(\d\d?)(\D*)")
_RUNNING = re.compile("cumulative|^cum|cum$")


class Meaning(NamedTuple):
    """`factor` converts to MW or to a price per MWh, and is None if the title gives no unit.

    `block` is the number of a wide table's pair of columns. `running` marks running totals.
    """

    name: str
    factor: float | None = None
    block: str = ""
    running: bool = False

    @property
    def numeric(self) -> bool:
        return self.name not in _WORDS

    @property
    def unknown_unit(self) -> bool:
        return self.factor is not None and math.isnan(self.factor)


def key_of(title: str) -> str:
    """`Min MW (MW)` and `min_mw` are both `minmw`."""
    with_unit = _BRACKETS.fullmatch(title)
    return re.sub(r"[\W_]", "", (with_unit[1] if with_unit else title).casefold())


def words_of(title: str) -> list[str]:
    """`MaxMW_2` has the words `max` and `mw`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def _squeezed(text: str) -> str:
    """Without spaces and punctuation, but with every sign that can be part of a unit."""
    return "".join(
        char
        for char in unicodedata.normalize("NFKC", text).casefold()
        if char.isalnum() or char in "/%°" or unicodedata.category(char) == "Sc"
    )


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning | None:
    """None for a title that is not ours. Ours with a strange unit has `unknown_unit`."""
    if name := _WORDS.get(key_of(title)):
        return Meaning(name)
    if len(title) > 100:
        return None
    if meaning := _numeric(_squeezed(title)):
        return meaning
    with_unit = _BRACKETS.fullmatch(title)
    stem = _numeric(_squeezed(with_unit[1])) if with_unit else None
    return stem and stem._replace(factor=math.nan)


def _numeric(text: str) -> Meaning | None:
    text, running = _RUNNING.subn("", text)
    readings = [(text, "")]
    if numbered := _BLOCK_NUMBER.fullmatch(text):
        readings.append((numbered[1] + numbered[3], str(int(numbered[2]))))
    for rest, block in readings:
        for name, start, units in _NUMERIC:
            if (block and name not in ("mw", "price")) or (running and name != "mw"):
                continue
            for unit, factor in units.items():
                if re.fullmatch(f"(?:{start})(?:in)?(?:{unit})", rest):
                    return Meaning(name, factor, block, bool(running))
    return None


def unit_of(text: str) -> Meaning | None:
    """For text that is only a unit, such as `kW` or `[$/MWh]`: whether of `mw` or of `price`."""
    unit = _squeezed(text[:40]).removeprefix("in")
    if unit in ("mw", "kw"):
        return Meaning("mw", _POWER_UNITS[unit])
    for pattern, factor in _PRICE_UNITS.items():
        if unit not in ("mwh", "kwh") and re.fullmatch(pattern, unit):
            return Meaning("price", factor)
    return None


def units_in(text: str) -> list[Meaning]:
    """The units that prose gives for a table: `in kW`, but not the size of `a 500 kW engine`.

    One that can only be guessed at, such as `in thousands`, has `unknown_unit`.
    """
    text = re.sub(r"(?i)\d\s*([^\s\d]{0,5}\s*(/|per)\s*[km]wh|[km]wh?)\b", " ", text[:1000])
    found = []
    for match in re.finditer(r"(?i)([^\s(\[,;:]*)\s*(?:/|\bper\b)\s*([km]wh)\b", text):
        unit = unit_of(match[0]) or unit_of(f"/{match[2]}")
        found += [unit] if unit else []
    if not found and re.search(r"(?i)¢|\b(cents|pence|kwh)\b", text):
        found.append(Meaning("price", math.nan))
    found += [Meaning("mw", _POWER_UNITS[word]) for word in words_of(text) if word in ("mw", "kw")]
    if re.search(r"(?i)\b(thousands|watts|kilowatts?|gw|cumulative)\b|['x\xd7] ?1?,?000", text):
        found.append(Meaning("mw", math.nan))
    return found
