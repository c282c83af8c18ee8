"""The fields that a MATPOWER case file defines, found without running it.

The reader evaluates tables, arithmetic, `sqrt`, `abs`, trigonometry, `size`, `zeros`, `ones`, the
`idx_*` column names, `define_constants`, and `if` on a number. Rows and columns may be assigned,
deleted with `= []`, added with `end+1` or joined in brackets. That covers the files that convert
their own kW and ohms. Any other statement is refused by its line number.
"""

from collections.abc import Iterator

import numpy as np

from isodso.reference.formats.errors import InputError
from .matlab_tokens import Token, statements
from .matlab_values import SAVECASE, Evaluator, Index, Matrix, Value, scalar


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in their order, which is not always the columns' order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
COLUMNS = {name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()}
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")


def read_fields(source: str) -> dict[str, Value]:
    """For example `{"baseMVA": ..., "bus": ...}`, after the file's own unit conversions."""
    script = _Script(statements(source))
    try:
        with np.errstate(all="ignore"):
            script.run()
    except RecursionError:
        script.refuse("nested too deeply")
    if len(script.outputs) > 1:  # Version 1 returns each table on its own.
        return {name: script.variables[name] for name in script.outputs if name in script.variables}
    prefix = f"{script.outputs[0]}."
    return {
        name.removeprefix(prefix): value
        for name, value in script.variables.items()
        if name.startswith(prefix)
    }


class _Script(Evaluator):
    def __init__(self, source: Iterator[list[Token]]) -> None:
        super().__init__()
        self.outputs = ["mpc"]
        self._source = source
        self._open_ifs: list[int] = []

    def run(self) -> None:
        for count, tokens in enumerate(self._source):
            self.start(tokens, 1)
            word = tokens[0].text
            if word == "function" and not count:
                self._header(tokens)
            elif word in ("function", "return"):
                return
            elif word == "if":
                self._enter_if(tokens[0].line)
            elif word in ("else", "elseif") and self._open_ifs:
                self._skip_to(_ENDS, self._open_ifs.pop())
            elif word in _ENDS:
                self.finish()
                del self._open_ifs[-1:]
            else:
                self._statement(tokens)
        if self._open_ifs:
            raise InputError(f"line {self._open_ifs[-1]}: this 'if' has no 'end'")

    def _header(self, tokens: list[Token]) -> None:
        texts = [token.text for token in tokens]
        outputs = tokens[1 : texts.index("=")] if "=" in texts else []
        self.outputs = [token.text for token in outputs if token.kind == "name"] or ["mpc"]

    def _enter_if(self, line: int) -> None:
        word = "if"
        while word in ("if", "elseif") and not self._condition():
            tokens = self._skip_to(("else", "elseif", *_ENDS), line)
            word = tokens[0].text
            self.start(tokens, 1)
        if word not in _ENDS:
            self.finish()
            self._open_ifs.append(line)

    def _condition(self) -> bool:
        negated = bool(self.take("~"))
        value = self._operand(False) if negated else self.expression()
        self.finish()
        if value.size != 1 or np.isnan(value.item()):
            self.refuse("a condition must be one number")
        return bool(value.item()) != negated

    def _skip_to(self, words: tuple[str, ...], line: int) -> list[Token]:
        depth = 0
        for tokens in self._source:
            word = tokens[0].text
            if not depth and word in words:
                return tokens
            depth += (word in _BLOCKS) - (word in _ENDS)
        raise InputError(f"line {line}: this 'if' has no 'end'")

    def _statement(self, tokens: list[Token]) -> None:
        first = tokens[0]
        if first.text == "define_constants" and len(tokens) == 1:
            self.variables |= {name: scalar(number) for name, number in COLUMNS.items()}
        elif first.text == "[" and tokens[-1].text in INDEX_FUNCTIONS:
            self._name_columns(tokens)
        elif first.kind == "name" and self.take("="):
            self._assign(first.text)
        elif first.text in self.variables and self.take("("):
            self._assign_cells(first.text)
        else:
            self.start(tokens)
            self.refuse(
                f"the statement that starts with {first.text[:40]!r} is not one that is read, and "
                f"case files are never run; {SAVECASE}"
            )

    def _name_columns(self, tokens: list[Token]) -> None:
        names = [token for token in tokens[1:-3] if token.text != ","]
        numbers = INDEX_FUNCTIONS[tokens[-1].text].values()
        if (
            [token.text for token in tokens[-3:-1]] != ["]", "="]
            or len(names) > len(numbers)
            or any(token.kind != "name" and token.text != "~" for token in names)
        ):
            self.refuse(f"expected [NAME, NAME, ...] = {tokens[-1].text}")
        for token, number in zip(names, numbers, strict=False):
            self.variables[token.text] = scalar(number)

    def _assign(self, name: str) -> None:
        if [name] == self.outputs and self.next.text == "struct":
            if [token.text for token in self._tokens[3:-2]] not in ([], ["(", ")"]):
                self.refuse("struct(...) is not read; assign each field on its own")
            value = None
        else:
            value = self.value(ragged=name.endswith("gencost"))
            self.finish()
        if [name] == self.outputs:
            self.variables = {
                key: old for key, old in self.variables.items() if not key.startswith(f"{name}.")
            }
        self.variables[name] = value

    def _assign_cells(self, name: str) -> None:
        matrix = self.matrix(name)
        rows, columns = self.subscripts(matrix, growing=True)
        self.expect("=")
        if [token.text for token in self._tokens[self._position : -2]] == ["[", "]"]:
            self.variables[name] = self._without(matrix, rows, columns)
            return
        value = self.expression()
        self.finish()
        if not matrix.shape[1] and not len(columns):  # An empty table takes its first row's width.
            columns = np.arange(value.shape[1])
        shape = (len(rows), len(columns))
        if value.size != 1:
            if value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
                self.refuse("the two sides differ in size")
            value = value.reshape(shape)
        height, width = matrix.shape
        grown = self.filled(0, rows.max(initial=height - 1) + 1, columns.max(initial=width - 1) + 1)
        grown[:height, :width] = matrix
        grown[np.ix_(rows, columns)] = value
        self.variables[name] = grown

    def _without(self, matrix: Matrix, rows: Index, columns: Index) -> Matrix:
        height, width = matrix.shape
        whole_rows = np.array_equal(columns, np.arange(width))
        if not whole_rows and not np.array_equal(rows, np.arange(height)):
            self.refuse("only whole rows or whole columns can be deleted")
        gone, axis = (rows, 0) if whole_rows else (columns, 1)
        if gone.max(initial=-1) >= matrix.shape[axis]:
            self.refuse(f"an index must be a whole number from 1 to {matrix.shape[axis]}")
        return self.spend(np.delete(matrix, gone, axis))
