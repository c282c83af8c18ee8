"""MATLAB source as statements made of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from isodso.reference.formats.errors import InputError

_TOKEN = re.compile(
    r"""(?P<space>\s*)(?:
        (?P<comment>[%\#].*|$)
      | (?P<more>\.\.\..*)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<transpose>(?<=[\w)\]}.'])')
      | (?P<string>'(?:[^']|'')*+'|"(?:[^"]|"")*+")
      | (?P<symbol>\.[*/^]|[=~<>]=|.)
    )""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t]++);?\s*(?:%.*)?")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """A `row` token is a whole matrix row of plain numbers, which is most of any case file."""

    kind: str
    text: str
    line: int
    spaced: bool = False
    row: list[float] | None = None


def statements(source: str) -> Iterator[list[Token]]:
    statement: list[Token] = []
    brackets: list[Token] = []
    continued = False
    for number, line in _code_lines(source):
        in_matrix = bool(brackets) and brackets[-1].text == "["
        if in_matrix and not continued and (row := _plain_row(line)):
            statement.append(Token("row", "", number, row=row))
            continue
        for token in _tokens(line, number):
            continued = token.kind == "more"
            if token.kind == "symbol":
                _match_bracket(token, brackets)
            if not brackets and token.kind == "symbol" and token.text in ";,\n":
                if statement:
                    yield statement
                statement = []
            elif not continued:
                statement.append(token)
    if brackets:
        raise InputError(
            f"line {brackets[-1].line}: {brackets[-1].text!r} is never closed; "
            "is the file cut short?"
        )
    if statement:
        yield statement


def _code_lines(source: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(source.split("\n"), 1):
        bare = line.strip()
        if bare == "%{":
            depth += 1
        elif bare == "%}" and depth:
            depth -= 1
        elif not depth and not bare.startswith("%"):
            yield number, line


def _plain_row(line: str) -> list[float] | None:
    plain = _PLAIN_ROW.fullmatch(line)
    try:
        return list(map(float, plain[1].split())) if plain else None
    except ValueError:
        return None  # An expression such as `1 - 2`.


def _tokens(line: str, number: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        if kind == "comment":
            yield Token("symbol", "\n", number)
        else:
            yield Token(kind, match[kind], number, spaced=bool(match["space"]) or not match.start())
        if kind in ("comment", "more"):
            return


def _match_bracket(token: Token, brackets: list[Token]) -> None:
    if token.text in _CLOSING:
        brackets.append(token)
    elif token.text in _CLOSING.values() and (
        not brackets or _CLOSING[brackets.pop().text] != token.text
    ):
        raise InputError(f"line {token.line}: {token.text!r} closes nothing")
