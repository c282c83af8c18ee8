"""Every single edit that a fixed list of operators can make to a module's functions."""

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

_OPERATORS: dict[type, tuple[type, ...]] = {
    ast.Add: (ast.Sub,), ast.Sub: (ast.Add,), ast.Mult: (ast.Div,), ast.Div: (ast.Mult,),
    ast.Pow: (ast.Mult,), ast.BitAnd: (ast.BitOr,), ast.And: (ast.Or,), ast.Or: (ast.And,),
    ast.Eq: (ast.NotEq,), ast.NotEq: (ast.Eq,), ast.Is: (ast.IsNot,), ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,), ast.NotIn: (ast.In,), ast.Lt: (ast.LtE, ast.Gt),
    ast.Gt: (ast.GtE, ast.Lt),
}  # fmt: skip
# Names and keys that a programmer might confuse.
_PAIRS = """limit_mw limit_mvar, r_ohm x_ohm, load_mw load_mvar, v_min_pu v_max_pu, from to, P Q,
min_mw min_cost, price slope, near far, p q, i j, r x, low high, left right, min max, any all,
above below, pricing dispatch, values duals"""
_SIBLINGS = {a: b for pair in _PAIRS.split(",") for a, b in (pair.split(), pair.split()[::-1])}
_LONGEST_QUOTE = 60


class Mutant(NamedTuple):
    """`name` holds no line number, so it outlasts edits elsewhere in the file."""

    name: str
    function: str
    line: int
    place: int
    new: ast.AST

    def applied_to(self, source: str) -> ast.Module:
        tree = ast.parse(source)
        old, new = list(ast.walk(tree))[self.place], self.new

        class Swap(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> ast.AST:
                return new if node is old else self.generic_visit(node)

        Swap().visit(tree)
        return ast.fix_missing_locations(tree)


def mutants_of(source: str, spared: str) -> Iterator[Mutant]:
    tree = ast.parse(source)
    places = {id(node): place for place, node in enumerate(ast.walk(tree))}
    tops = [one for top in tree.body for one in (top.body if type(top) is ast.ClassDef else [top])]
    seen: Counter[str] = Counter()
    for function in tops:
        if not isinstance(function, ast.FunctionDef) or function.name == spared:
            continue
        nodes = [node for node in ast.walk(function) if isinstance(node, ast.expr | ast.stmt)]
        names = {node.id for node in nodes if isinstance(node, ast.Name)} | {"min", "max", "all"}
        for node in sorted(nodes, key=lambda node: (node.lineno, node.col_offset)):
            for new in (*_other_operators(node), *_other_values(node, names), *_parts(node)):
                name = f"{function.name}: {_quoted(node)} -> {_quoted(new)}"
                seen[name] += 1
                name += f" #{seen[name]}" * (seen[name] > 1)
                yield Mutant(name, function.name, node.lineno, places[id(node)], new)


def _quoted(node: ast.AST) -> str:
    text = ast.unparse(node)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _other_operators(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign):
        yield from (_with(node, op=other()) for other in _OPERATORS.get(type(node.op), ()))
    if isinstance(node, ast.Compare):
        for index, op in enumerate(node.ops):
            for other in _OPERATORS.get(type(op), ()):
                yield _with(node, ops=[*node.ops[:index], other(), *node.ops[index + 1 :]])


def _other_values(node: ast.AST, names: set[str]) -> Iterator[ast.AST]:
    match node:
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield ast.Constant(value + 1)
            yield from [ast.Constant(0)] * bool(value)
        case ast.Constant(value=str(value)) if value in _SIBLINGS:
            yield ast.Constant(_SIBLINGS[value])
        case ast.Name(id=name, ctx=ast.Load()) if _SIBLINGS.get(name) in names:
            yield _with(node, id=_SIBLINGS[name])


def _parts(node: ast.AST) -> Iterator[ast.AST]:
    """The node with something left out."""
    match node:
        case ast.UnaryOp(operand=part) | ast.Call(func=ast.Name(id="abs"), args=[part]):
            yield part
        case ast.BinOp(left=first, right=second) | ast.IfExp(body=first, orelse=second):
            yield from (first, second)
        case ast.BoolOp(values=parts) | ast.Call(func=ast.Name(id="min" | "max"), args=parts):
            yield from parts
        case ast.Expr(value=ast.Call()) | ast.AugAssign():
            yield ast.Pass()
        case ast.Assign(targets=[ast.Subscript() | ast.Attribute(), *_]):
            yield ast.Pass()
