"""Numbers and users' text, fit to show to a person."""

from collections.abc import Sequence

from .outcome import Interval


def printable(text: str) -> str:
    """Control characters, but for line breaks, written as escapes so that they cannot act."""
    return "".join(
        char if char.isprintable() or char == "\n" else char.encode("unicode_escape").decode()
        for char in text
    )


def number(value: float, decimals: int = 6) -> str:
    if not abs(value) < 1e15:
        return f"{value:.6g}"
    digits = f"{round(value, decimals) + 0.0:.{decimals}f}"
    return digits.rstrip("0").rstrip(".") if decimals else digits


def interval(ends: Interval, decimals: int = 6) -> str:
    low, high = (None if end is None else number(end, decimals) for end in ends)
    if low is None:
        return "any value" if high is None else f"{high} or less"
    if high is None:
        return f"{low} or more"
    return low if low == high else f"{low} to {high}"


def counted(count: int, noun: str, plural: str = "") -> str:
    plural = plural or noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def some(words: Sequence[str], most: int, separator: str = ", ") -> str:
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return separator.join(words[:most]) + rest


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "!", "?", "…")))
