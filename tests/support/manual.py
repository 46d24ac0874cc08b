"""The manual's pages, and running the code blocks in them."""

import shlex
from pathlib import Path

from markdown_it import MarkdownIt
from typer.testing import CliRunner

from quickflex_scenarios.cli.main import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    """Each fenced block's language, the file that its title names, and its text."""
    for token in tokens(page):
        if token.type == "fence":
            language, _, title = token.info.partition(" title=")
            yield language, title.strip('"'), token.content


def commands(page):
    """The words of each shell line."""
    for language, _, text in blocks(page):
        if language in ("sh", "console"):
            yield from _lines(text)


def _lines(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()]


def run(words):
    result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
    assert result.exit_code == 0, f"{shlex.join(words)}: {result.output}"
    return result


def follow(page, languages=("sh", "python")):
    """Do what a page says, in the working directory. Returns Python's names, and each output."""
    names, outputs = {}, []
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python" and language in languages:
            exec(compile(text, page.name, "exec"), names)
        elif language in languages:
            outputs += [run(words) for words in _lines(text) if words[0] != "make"]
    return names, outputs
