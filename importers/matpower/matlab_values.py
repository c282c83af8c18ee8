"""The arithmetic that case files use, on matrices. No name can reach anything but numbers."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isodso.reference.formats.errors import InputError
from .matlab_tokens import Token

Matrix: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
# None stands for a cell array, whose content no importer needs.
Value: TypeAlias = Matrix | str | None

MAX_CELLS = 50_000_000
SAVECASE = "load the case in MATPOWER and write it out with savecase"
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Matrix], Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def scalar(value: float) -> Matrix:
    return np.array([[value]], dtype=float)


class Evaluator:
    """Reads one statement's tokens at a time, by recursive descent, over the variables so far."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self._cells = 0
        self._ends: list[int] = []
        self.start([Token("end", "", 0)])

    def start(self, tokens: list[Token], position: int = 0) -> None:
        self._tokens = [*tokens, *[Token("end", "", tokens[-1].line)] * 2]
        self._position = position

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"line {self.next.line}: {cause}")

    def take(self, *symbols: str) -> str | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self._position += 1
        return token.text

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self._unexpected()

    def finish(self) -> None:
        if self.next.kind != "end":
            self._unexpected()

    def _unexpected(self) -> NoReturn:
        found = repr(self.next.text[:40]) if self.next.text.strip() else "end of line"
        self.refuse(
            f"unexpected {found}; only tables and simple arithmetic are read. If this is valid "
            f"MATLAB, {SAVECASE}"
        )

    def value(self, *, ragged: bool = False) -> Value:
        """A whole right-hand side. If `ragged`, a table's short rows are filled with NaN."""
        token = self.next
        if token.kind == "string":
            self._position += 1
            return token.text[1:-1]
        if self.take("{"):
            self._position = len(self._tokens) - 3
            self.expect("}")
            return None
        if ragged and self._tokens[-3].text == "]" and self.take("["):
            return self._table(ragged=True)
        return self.expression()

    def expression(self, *, in_table: bool = False) -> Matrix:
        first = self._sum(in_table)
        if not self.take(":"):
            return first
        last = self._sum(in_table)
        if first.size != 1 or last.size != 1 or not abs(last.item() - first.item()) < MAX_CELLS:
            self.refuse("a range needs two finite numbers")
        count = max(int(np.floor(last.item() - first.item())) + 1, 0)
        return self.spend(first + np.arange(count))

    def _sum(self, in_table: bool) -> Matrix:
        total = self._product(in_table)
        # In a table, `1 -2` is two cells, while `1 - 2` and `1-2` are one.
        while not (
            in_table and self.next.spaced and not self._tokens[self._position + 1].spaced
        ) and (operator := self.take("+", "-")):
            total = self._apply(operator, total, self._product(in_table))
        return total

    def _product(self, in_table: bool) -> Matrix:
        product = self._signed(self._power, in_table)
        while operator := self.take("*", "/", ".*", "./"):
            product = self._apply(operator, product, self._signed(self._power, in_table))
        return product

    def _signed(self, operand: Callable[[bool], Matrix], in_table: bool) -> Matrix:
        if sign := self.take("+", "-"):
            return self._apply(sign, scalar(0), self._signed(operand, in_table))
        return operand(in_table)

    def _power(self, in_table: bool) -> Matrix:
        base = self._operand(in_table)
        while operator := self.take("^", ".^"):
            base = self._apply(operator, base, self._signed(self._operand, in_table))
        return base

    def _apply(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        one, other = left.size == 1, right.size == 1
        by_cell = {"*": one or other, "/": other, "^": one and other}
        if not by_cell.get(operator, one or other or left.shape == right.shape):
            self.refuse(
                f"{operator!r} is read only with a number, or cell by cell on equal sizes; "
                + SAVECASE
            )
        return self.spend(_OPERATORS[operator[-1]](left, right))

    def _operand(self, in_table: bool) -> Matrix:
        token = self.next
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.take("["):
            return self._table(ragged=False)
        if token.kind not in ("number", "name"):
            self._unexpected()
        self._position += 1
        if token.kind == "name":
            return self._named(token.text, in_table)
        if self.next.kind in ("number", "name") and not self.next.spaced:
            self.refuse(f"{(token.text + self.next.text)[:40]!r} is not a number")
        return scalar(float(token.text.lower().replace("d", "e")))

    def _named(self, name: str, in_table: bool) -> Matrix:
        called = not (in_table and self.next.spaced) and self.take("(")
        if name in self.variables:
            matrix = self.matrix(name)
            return matrix[np.ix_(*self.subscripts(matrix))] if called else matrix
        if called and name in _FUNCTIONS:
            argument = self.expression()
            self.expect(")")
            return self.spend(_FUNCTIONS[name](argument))
        if called and name in ("size", "zeros", "ones"):
            return self._sized(name)
        if not called and name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if called or name != "end" or not self._ends:
            self.refuse(
                f"{name[:40]!r} is not defined above, and case files are never run; {SAVECASE}"
            )
        return scalar(self._ends[-1])

    def _sized(self, function: str) -> Matrix:
        """`size(table, 1)`, `zeros(2, 3)` and the like, after the opening bracket."""
        first = self.expression()
        self.expect(",")
        second = self.expression()
        self.expect(")")
        if function == "size" and second.tolist() in ([[1]], [[2]]):
            return scalar(first.shape[int(second.item()) - 1])
        counts = [each.item() if each.size == 1 else np.nan for each in (first, second)]
        if function == "size" or not all(0 <= n < MAX_CELLS and n % 1 == 0 for n in counts):
            self.refuse(f"{function} is not read with these arguments; {SAVECASE}")
        return self.filled(function == "ones", *map(int, counts))

    def filled(self, value: float, height: int, width: int) -> Matrix:
        self._count(max(int(height) * int(width), height))
        return np.full((height, width), value, dtype=float)

    def matrix(self, name: str) -> Matrix:
        value = self.variables.get(name)
        if not isinstance(value, np.ndarray):
            self.refuse(f"{name[:40]!r} is not a table of numbers")
        return value

    def subscripts(self, matrix: Matrix, *, growing: bool = False) -> tuple[Index, Index]:
        """`rows, columns)`, counted from 0. If `growing`, they may lie beyond the table."""
        rows = self._subscript(matrix.shape[0], growing)
        self.expect(",")
        columns = self._subscript(matrix.shape[1], growing)
        self.expect(")")
        self._count(len(rows) * len(columns))
        return rows, columns

    def _subscript(self, size: int, growing: bool) -> Index:
        if self.take(":"):
            return np.arange(size)
        self._ends.append(size)
        wanted = self.expression().ravel()
        self._ends.pop()
        most = MAX_CELLS if growing else size
        if not np.all((wanted >= 1) & (wanted <= most) & (wanted == np.round(wanted))):
            self.refuse(f"an index must be a whole number from 1 to {most}")
        return wanted.astype(np.intp) - 1

    def _table(self, *, ragged: bool) -> Matrix:
        rows: list[tuple[int, list[float]]] = []
        while not self.take("]"):
            token = self.next
            if token.row is not None:
                rows.append((token.line, token.row))
                self._position += 1
            elif not self.take(";", "\n"):
                rows += [(token.line, row) for row in self._side_by_side()]
        width = max((len(row) for _, row in rows), default=0)
        for line, row in rows:
            if len(row) != len(rows[0][1]) and not ragged:
                raise InputError(
                    f"line {line}: this row has {len(row)} cells, but the table's first row "
                    f"(line {rows[0][0]}) has {len(rows[0][1])}"
                )
        self._count(len(rows) * width)
        cells = [row + [np.nan] * (width - len(row)) for _, row in rows]
        return np.array(cells, dtype=float).reshape(len(rows), width)

    def _side_by_side(self) -> list[list[float]]:
        """The rows of what stands on one line of a table: numbers, or whole tables."""
        parts = []
        while self.next.kind != "symbol" or self.next.text not in ";\n]":
            if (cells := self.spend(self.expression(in_table=True))).size:
                parts.append(cells)
            self.take(",")
        if len({len(part) for part in parts}) > 1:
            self.refuse("tables that stand side by side differ in their number of rows")
        rows: list[list[float]] = np.hstack(parts).tolist() if parts else []
        return rows

    def spend(self, matrix: Matrix) -> Matrix:
        self._count(matrix.size)
        return matrix

    def _count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_CELLS:
            self.refuse(f"the file computes more than the limit of {MAX_CELLS:,} numbers")
