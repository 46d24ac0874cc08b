"""MkDocs hooks that let the same Markdown read well in the repository and on the site.

A file outside docs/ becomes a page if a page links to it. Equations become MathML, which browsers
draw by themselves.
"""

from __future__ import annotations

import html
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[2]
OWN_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_BAR = '<mo lspace="0" rspace="0" stretchy="false">&#x0007C;'
# The path of a Markdown link that is neither an address nor an anchor alone.
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: Any) -> Files:
    waiting = [*OWN_PAGES, *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    seen = set(waiting)
    while waiting:
        path = waiting.pop()
        text = (ROOT / path).read_text(encoding="utf-8")
        if path.endswith(".md"):
            outside = set(_files_outside_docs(path, text)) - seen
            seen |= outside
            waiting += outside
            text = _with_site_links(path, text)
        else:
            text = f"# {path}\n\n````{Path(path).suffix[1:]}\n{text}````\n"
        if page := files.get_file_from_path(_on_site(path)):
            page.content_string = text
        else:
            files.append(File.generated(config, _on_site(path), content=text))
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "site/code.css", content=colours))
    return files


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        latex = html.unescape(found[2])
        mathml = convert(latex, display="block" if found[1] == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            raise PluginError(f"{page.file.src_uri}: cannot draw {unknown[0]} in {latex}")
        # Browsers would space these bars as they do a relation.
        return mathml.replace("<mo>&#x0007C;", _BAR)

    return _EQUATION.sub(as_mathml, content)


def _on_site(path: str) -> str:
    """Where a file of the repository is among the site's sources."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return OWN_PAGES.get(path, f"repository/{path.removesuffix('.md')}.md")


def _target(path: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link))


def _files_outside_docs(path: str, text: str) -> Iterator[str]:
    for target in (_target(path, link) for link in _LINK.findall(text)):
        if not target.startswith("docs/") and (ROOT / target).is_file():
            yield target


def _with_site_links(path: str, text: str) -> str:
    folder = posixpath.dirname(_on_site(path)) or "."
    return _LINK.sub(lambda link: posixpath.relpath(_on_site(_target(path, link[0])), folder), text)
