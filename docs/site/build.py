"""Builds the manual's site. Its arguments are Zensical's: `build --strict`, or `serve`.

The pages link to scripts, notebooks and results all over the repository, but Zensical sees only
one folder. So this follows the links from the README, and gathers a page for each file there.
"""

import json
import posixpath
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
GATHERED = ROOT / "build/pages"  # the docs_dir of mkdocs.yml
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=[)#])")
COLOUR = re.compile(r"\x1b\[[\d;]*m")
AS_THEY_ARE = (".png", ".gif", ".css")
UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"


def gather() -> None:
    shutil.rmtree(GATHERED, ignore_errors=True)
    waiting = [
        "README.md",
        "docs/site/style.css",
        *(f"docs/{p.name}" for p in ROOT.glob("docs/*.md")),
    ]
    while waiting:
        path = waiting.pop()
        target = GATHERED / site_path(path)
        if target.exists() or not (ROOT / path).is_file():  # Zensical reports a broken link
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        if path.endswith(AS_THEY_ARE):
            shutil.copy(ROOT / path, target)
            continue
        text, linked = relinked(path) if path.endswith(".md") else (converted(ROOT / path), [])
        target.write_text(text, "utf-8")
        waiting += linked


def site_path(path: str) -> str:
    """Where a file of the repository goes. All but pictures become pages."""
    return path.removeprefix("docs/") + ("" if path.endswith((".md", *AS_THEY_ARE)) else ".md")


def relinked(page: str) -> tuple[str, list[str]]:
    """A page's text with the site's links, and the files of the repository that it links to."""
    linked = []

    def relink(link: re.Match[str]) -> str:
        linked.append(posixpath.normpath(posixpath.join(posixpath.dirname(page), link[0])))
        return posixpath.relpath(site_path(linked[-1]), posixpath.dirname(site_path(page)) or ".")

    return LOCAL_LINK.sub(relink, (ROOT / page).read_text("utf-8")), linked


def converted(path: Path) -> str:
    text, name = path.read_text("utf-8"), path.relative_to(ROOT).as_posix()
    if path.suffix == ".ipynb":
        blocks = [block for cell in json.loads(text)["cells"] for block in cell_blocks(cell)]
        return "\n\n".join([*blocks, f"To run this notebook, open `{name}` in Jupyter."])
    return f"{UNSEARCHED}# `{name}`\n\n{fenced(text, path.suffix[1:] or 'text')}"


def cell_blocks(cell: dict[str, Any]) -> Iterator[str]:
    """A notebook's cell as Markdown, with its stored text and charts."""
    source = "".join(cell["source"])
    yield fenced(source, "python") if cell["cell_type"] == "code" else source
    texts = []
    for output in cell.get("outputs", []):
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            yield f"![A chart](data:image/png;base64,{''.join(data['image/png']).strip()})"
        elif (page := "".join(data.get("text/html", ""))).startswith("<iframe"):
            yield page
        else:
            texts.append(COLOUR.sub("", "".join(data["text/plain"])).rstrip())
    if texts:
        yield fenced("\n".join(texts), "text")


def fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"


if __name__ == "__main__":
    gather()
    command = [sys.executable, "-m", "zensical", *sys.argv[1:]]
    sys.exit(subprocess.run(command, cwd=ROOT).returncode)
