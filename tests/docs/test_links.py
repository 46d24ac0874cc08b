import re

import pytest
from support.manual import PAGES, ROOT, tokens


def links(page):
    """The file and the anchor of each link and picture within the project."""
    for token in tokens(page):
        for child in token.children or ():
            target = child.attrs.get("href") or child.attrs.get("src")
            if target and not target.startswith(("http://", "https://")):
                path, _, anchor = target.partition("#")
                yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them."""
    parsed = tokens(page)
    titles = (parsed[k + 1].content for k, t in enumerate(parsed) if t.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {path for path, _ in links(ROOT / "README.md")}
    linked = {path for page in PAGES for path, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= linked


def test_the_files_that_contributing_names_exist():
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[a-z_/.-]+)`", text)
    assert len(paths) > 10 and not [path for path in paths if not (ROOT / path).exists()]
    modules = {path.name for path in (ROOT / "quickflex_core").rglob("*.py")}
    assert set(re.findall(r"`(\w+\.py)`", text)) <= modules


@pytest.mark.parametrize("package", ["quickflex_core", "agents", "scenarios"])
def test_the_architecture_has_each_part_of_a_package_and_no_other(package):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.split(f"\n| `{package}/` |")[1].split("\n\n")[0]
    named = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", table, re.M)))
    parts = {path.stem for path in (ROOT / package).glob("[a-z]*.py")}
    assert set(named) == parts | {path.parent.name for path in (ROOT / package).glob("*/*.py")}
