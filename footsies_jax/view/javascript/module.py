"""Translated functions and the constants that they share, as one JavaScript expression."""

import base64
import json
import zlib
from collections.abc import Callable
from typing import Any

import jax

from footsies_jax.view.javascript import jaxprs
from footsies_jax.view.javascript.writer import Writer


class Module:
    """Translate functions with `function`, then gather them with `source`.

    `link` in runtime.js turns the source into those functions.
    """

    def __init__(self) -> None:
        self._constants: dict[tuple[str, bytes], int] = {}

    def function(self, function: Callable[..., Any], *examples: Any) -> str:
        """`function` for arguments like `examples`. What it closes over becomes constant.

        Dicts become objects and tuples arrays; any other pytree is the array of its leaves.
        """
        with jax.enable_x64(False):
            jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*examples)
            writer = Writer(self._constants)
            arguments = [writer.variable(aval) for aval in jaxpr.in_avals]
            outputs = jaxprs.write(writer, jaxpr, arguments)
        parameters = jax.tree.unflatten(jax.tree.structure(examples), map(writer.code, arguments))
        returned = jax.tree.unflatten(jax.tree.structure(results), map(writer.code, outputs))
        opening = f"({', '.join(map(_literal, parameters))}) => {{"
        return "\n".join([opening, *writer.lines, f"return {_literal(returned)};", "}"])

    def source(self, functions: Any) -> str:
        """`functions` is dicts and lists of what `function` returned."""
        layout = [[kind, len(content)] for kind, content in self._constants]
        packed = deflated(b"".join(content for _, content in self._constants))
        fields = f'layout: {json.dumps(layout)}, constants: "{packed}"'
        return f"{{{fields}, define: (js, c) => ({_literal(functions)})}}"


def deflated(content: bytes) -> str:
    """For `inflate` in runtime.js."""
    return base64.b64encode(zlib.compress(content)).decode()


def _literal(tree: Any) -> str:
    if isinstance(tree, str | None):
        return tree or "null"
    if isinstance(tree, dict):
        return "{" + ", ".join(f"{json.dumps(k)}: {_literal(v)}" for k, v in tree.items()) + "}"
    items = tree if type(tree) in (list, tuple) else jax.tree.leaves(tree)
    return f"[{', '.join(map(_literal, items))}]"
