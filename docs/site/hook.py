"""Lets the manual's links work both in the repository and on the MkDocs site.

MkDocs sees only `docs/`, but the pages also link to scripts, notebooks and results. This hook
follows those links from the README, adds each file to the site, and points the links at it.
"""

import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[2]
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=[)#])")
PICTURES = (".png", ".gif")
UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    added = set()
    while waiting:
        path = waiting.pop()
        if path in added or not (ROOT / path).is_file():  # MkDocs reports a broken link
            continue
        added.add(path)
        if path.endswith(".md"):
            content, linked = relinked(path)
            waiting += linked
        else:
            content = converted(ROOT / path)
        if not (file := files.get_file_from_path(site_path(path))):
            unlisted = InclusionLevel.NOT_IN_NAV
            file = File.generated(config, site_path(path), content=content, inclusion=unlisted)
            files.append(file)
        elif isinstance(content, str):
            file.content_string = content
    return files


def site_path(path: str) -> str:
    """Where a file of the repository goes. All but pictures become pages."""
    return path.removeprefix("docs/") + ("" if path.endswith((".md", *PICTURES)) else ".md")


def relinked(page: str) -> tuple[str, list[str]]:
    """A page's text with the site's links, and the files of the repository that it links to."""
    linked = []

    def relink(link: re.Match[str]) -> str:
        linked.append(posixpath.normpath(posixpath.join(posixpath.dirname(page), link[0])))
        return posixpath.relpath(site_path(linked[-1]), posixpath.dirname(site_path(page)) or ".")

    return LOCAL_LINK.sub(relink, (ROOT / page).read_text("utf-8")), linked


def converted(path: Path) -> str | bytes:
    if path.suffix in PICTURES:
        return path.read_bytes()
    text, name = path.read_text("utf-8"), path.relative_to(ROOT).as_posix()
    if path.suffix == ".ipynb":
        blocks = [block for cell in json.loads(text)["cells"] for block in cell_blocks(cell)]
        return "\n\n".join([*blocks, f"To run this notebook, open `{name}` in Jupyter."])
    return f"{UNSEARCHED}# `{name}`\n\n{fenced(text, path.suffix[1:] or 'text')}"


def cell_blocks(cell: dict[str, Any]) -> Iterator[str]:
    """A notebook's cell as Markdown, with its stored text and charts."""
    source = "".join(cell["source"])
    yield fenced(source, "python") if cell["cell_type"] == "code" else source
    for output in cell.get("outputs", []):
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            yield f"![A chart](data:image/png;base64,{''.join(data['image/png']).strip()})"
        elif "text/html" not in data:
            yield fenced("".join(data["text/plain"]), "text")


def fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"
