"""A notebook's history, which holds every draft, and the cells that failed too."""

import ast
import dis
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

_MAGICS_THAT_RUN = ("time", "capture", "prun")


def cells(members: dict[str, Any]) -> Iterator[str]:
    """Python for each statement that was entered, with `%%time` and its like taken off."""

    def unwrapped(text: str) -> Iterator[str]:
        try:
            body = ast.parse(text).body
        except SyntaxError:  # it never ran
            return
        for node in body:
            match node:
                case ast.Expr(
                    ast.Call(
                        ast.Attribute(attr="run_cell_magic" | "run_line_magic"),
                        [ast.Constant(magic), *_, ast.Constant(str(inner))],
                    )
                ) if magic in _MAGICS_THAT_RUN:
                    yield from unwrapped(members["get_ipython"]().transform_cell(inner))
                case _:
                    yield ast.unparse(node)

    for cell in members["_ih"]:
        yield from unwrapped(cell)


def is_draft_of(node: ast.stmt, value: Any) -> bool:
    """Whether a `def` or a `class` has the code that `value` has now."""
    if isinstance(node, ast.ClassDef) and inspect.isclass(value):
        methods = {part.name: part for part in node.body if isinstance(part, ast.FunctionDef)}
        members = vars(value)
        return all(n in members and is_draft_of(m, members[n]) for n, m in methods.items())
    if not isinstance(node, ast.FunctionDef):
        return False
    live = getattr(inspect.unwrap(value), "__code__", None)
    if live is None or live.co_name != node.name:  # a decorator hides it
        return callable(value) or isinstance(value, property)
    # Within a class, so that `super()` compiles as it did.
    holder: Any = ast.parse("class _: pass").body[0]
    holder.body = [node]
    try:
        module = compile(ast.unparse(holder), "<draft>", "exec")
    except SyntaxError:
        return False
    return _operands(live) in map(_operands, _codes_in(module))


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _codes_in(inner)


def _operands(code: CodeType) -> list[Any]:
    """Its names, constants and operators in order, which do not depend on how it was compiled."""
    named = {*dis.hasconst, *dis.hasname, *dis.haslocal, *dis.hascompare, dis.opmap["BINARY_OP"]}
    steps = dis.get_instructions(code)
    found = [s.argval for s in steps if s.opcode in named or s.opname == "LOAD_SMALL_INT"]
    return [_operands(item) if isinstance(item, CodeType) else item for item in found]
