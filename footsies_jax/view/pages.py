"""Builds a page as one file, with its styles, scripts, pictures and data inside."""

import base64
import io
import json
import re
from pathlib import Path
from typing import Any

from PIL import Image

from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.view.drawing import backdrop, shapes

_FOLDER = Path(__file__).parent
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "([^"]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async )?(?:const|function|class) ([\w$]+))", re.MULTILINE)


def build(template: str, data: dict[str, Any], **code: str) -> str:
    """Fill each `{{ slot }}` of a template with `data`, a piece of `code`, or a file beside it."""
    path = _FOLDER / template
    # With "<" escaped, no player's name can close the script element that holds the data.
    slots = {**code, "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")}
    slots["game"] = data["art"]["game"]  # which decides the rules that the page tells

    def fill(slot: re.Match[str]) -> str:
        if slot[1] in slots:
            return slots[slot[1]]
        file = path.parent / slot[1]
        return _bundle(file) if file.suffix == ".js" else file.read_text("utf-8")

    return re.sub(r"\{\{ (\S+) \}\}", fill, path.read_text("utf-8"))


def check_replaceable(path: Path, mark: bytes, advice: str) -> None:
    """Refuse a file that does not have `mark` near its start, as what we write there does."""
    if path.exists():
        with path.open("rb") as file:
            start = file.read(1024)
        if start and mark not in start:
            raise FootsiesError(f"{path} is another page or picture. Move it, or {advice}.")


def art(
    config: GameConfig, width: int, top: float = backdrop.TOP, guard_points: bool = True
) -> dict[str, Any]:
    """What web/canvas.js paints with."""
    height = round(width * (top - backdrop.BOTTOM) / (backdrop.RIGHT - backdrop.LEFT))
    png = io.BytesIO()
    Image.fromarray(backdrop.picture(height, width, config.wall, top)).save(png, "PNG")
    return {
        "game": "small" if config.small else "standard",
        "backdrop": "data:image/png;base64," + base64.b64encode(png.getvalue()).decode(),
        "bounds": [backdrop.LEFT, backdrop.RIGHT, backdrop.BOTTOM, top],
        "capsuleColors": shapes.capsule_colors(config.full_guard * guard_points),
        "boxColors": shapes.BOX_COLORS,
        "boxNames": shapes.BOX_NAMES,
    }


def _bundle(main: Path) -> str:
    """A module and all that it imports as one script, since a page at file:// can import none."""
    scripts: dict[Path, str] = {}

    def add(path: Path) -> str:
        """Returns the name of the object that holds the module's exports."""
        if path not in scripts:
            source = _IMPORT.sub(
                lambda line: f"const {line[1]} = {add((path.parent / line[2]).resolve())};",
                path.read_text("utf-8"),
            )
            body = f"{_EXPORT.sub('', source)}return {{ {', '.join(_EXPORT.findall(source))} }};"
            scripts[path] = f"const {path.stem}_js = await (async () => {{\n{body}\n}})();\n"
        return f"{path.stem}_js"

    add(main)
    return "".join(scripts.values())
