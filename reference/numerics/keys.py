"""What a variable, an equation or a value of an answer stands for."""

from typing import NamedTuple

# The owner of all that is not in a feeder. No id is empty.
GRID = ""
QUANTITIES = ("generator", "export", "aggregator")
PRICES = ("lmp", "dlmp")


class Key(NamedTuple):
    """For example `Key("voltage", feeder, node, phase)`, or `Key("lmp", GRID, bus)`.

    A balance is named after its dual. An "offer" equation, a "block" and a "payment" belong to
    one of the `QUANTITIES`, whose kind is their `of`.
    """

    kind: str
    owner: str = GRID
    element: str = ""
    phase: str = ""
    of: str = ""
    block: int = 0

    def part(self, kind: str, block: int = 0) -> "Key":
        """This quantity's "offer", "payment" or numbered "block"."""
        return Key(kind, self.owner, self.element, "", self.kind, block)

    @property
    def quantity(self) -> "Key":
        """The quantity that a part belongs to. Any other key gives itself."""
        return Key(self.of, self.owner, self.element) if self.of else self

    @property
    def path(self) -> tuple[str, ...]:
        """The key as findings and run records spell it."""
        names = tuple(filter(None, (self.kind, self.of, self.owner, self.element)))
        return (*names, self.phase) if self.kind == "dlmp" else names

    @classmethod
    def from_path(cls, path: tuple[str, ...]) -> "Key":
        match path:
            case ("payment", *quantity):
                return cls.from_path(tuple(quantity)).part("payment")
            case ("generator" | "lmp" as on_grid, element):
                return cls(on_grid, GRID, element)
        kind, owner, element, phase, *_ = (*path, "", "", "", "")
        return cls(kind, owner, element, phase)
