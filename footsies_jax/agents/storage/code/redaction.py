"""Keeps data that a policy does not use, such as an API key beside a width, out of its file.

Nothing here guesses what is secret. Each piece of text, and each entry of a dictionary that the
code never names, is left out on trial, and stays out if the policy is the same without it.
"""

import ast
import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax.agents.storage.code.bundles import Bundle

_LONG = 32  # a longer list stays or goes as a whole, since each trial traces the policy


class Omission(NamedTuple):
    place: Hashable
    key: str | None = None  # of an entry to be removed; without one, a value becomes None


Omits = Callable[[Omission], bool]


def most_omissions(
    candidates: Sequence[Omission], works: Callable[[set[Omission]], bool]
) -> set[Omission]:
    """As many of `candidates` as `works` allows, found by halving."""
    omitted: set[Omission] = set()
    groups = [candidates] if candidates else []
    while groups:
        if works(omitted.union(group := groups.pop())):
            omitted.update(group)
        elif half := len(group) // 2:
            groups += [group[half:], group[:half]]
    return omitted


def named_keys(bundles: Iterable[Bundle]) -> set[str]:
    """The words by which this code could ask for an entry."""
    trees = [ast.parse(source) for bundle in bundles for source in bundle.values()]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    keys = {key for node in nodes if isinstance(node, ast.Dict) for key in node.keys}
    texts = {text for node in nodes if node not in keys and (text := _text(node))}
    return texts | {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def redacted(bundle: Bundle, name: str, omits: Omits) -> Bundle:
    """`bundle`, less what `omits` says. It is asked about all that could go."""
    return {
        module: ast.unparse(_Redactor((name, module), omits).visit(ast.parse(source))) + "\n"
        for module, source in bundle.items()
    }


class _Redactor(ast.NodeTransformer):
    """Only settings change: data outside functions, and dictionaries with text within them."""

    def __init__(self, module: Hashable, omits: Omits) -> None:
        self._module, self._omits = module, omits

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.FunctionDef) and _makes_settings(node):
            given = node.args
            given.defaults = list(map(self._data, given.defaults))
            given.kw_defaults = [default and self._data(default) for default in given.kw_defaults]
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            return _InSettings(self._parts).visit(node)
        elif isinstance(node, ast.expr):
            return node
        is_docstring = isinstance(node, ast.Expr) and _text(node.value)
        if isinstance(node, ast.stmt) and getattr(node, "value", None) and not is_docstring:
            node.value = self._data(node.value)  # type: ignore[attr-defined]
        return self.generic_visit(node)

    def _data(self, node: ast.expr) -> ast.expr:
        if any(map(_text, ast.walk(node))) and self._goes(node):
            return ast.Constant(None)
        return self._parts(node)

    def _parts(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Dict():
                pairs = zip(node.keys, node.values, strict=True)
                kept = [(k, v) for k, v in pairs if not (_text(k) and self._goes(v, _text(k)))]
                node.keys, node.values = [k for k, _ in kept], [self._data(v) for _, v in kept]
            case ast.List() | ast.Tuple() if len(node.elts) <= _LONG:
                node.elts = list(map(self._data, node.elts))
            case ast.Call():
                node.args = list(map(self._data, node.args))
                for keyword in node.keywords:
                    keyword.value = self._data(keyword.value)
            case ast.Lambda() if _makes_settings(node):  # as for a `default_factory`
                node.body = self._data(node.body)
            case ast.Subscript():
                node.value = self._parts(node.value)
            case ast.BinOp():  # as in `DEFAULTS | {...}`
                node.left, node.right = self._data(node.left), self._data(node.right)
            case ast.Constant(str(text)) if text.startswith(home := f"{Path.home()}{os.sep}"):
                path = "~/" + text.removeprefix(home)
                return ast.parse(f"__import__('os').path.expanduser({path!r})", mode="eval").body
        return node

    def _goes(self, node: ast.expr, key: str | None = None) -> bool:
        span = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
        return self._omits(Omission((self._module, span), key))


class _InSettings(ast.NodeTransformer):
    """Changes each dictionary that has text as a value, and leaves the code around it."""

    def __init__(self, change: Callable[[ast.expr], ast.expr]) -> None:
        self._change = change

    def visit(self, node: Any) -> Any:
        match node:
            case ast.Dict(values=values) if any(map(_text, values)):
                return self._change(node)
            case ast.Call(ast.Name("dict"), _, given) if any(_text(k.value) for k in given):
                return self._change(node)
        return self.generic_visit(node)


def _makes_settings(function: ast.FunctionDef | ast.Lambda) -> bool:
    return getattr(function, "name", "") == "__init__" or not ast.unparse(function.args)


def _text(node: ast.AST | None) -> str | None:
    value = node.value if isinstance(node, ast.Constant) else None
    return str(value) if isinstance(value, str | bytes) else None
