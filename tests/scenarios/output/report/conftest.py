import shutil

import pytest
from support.browser import chromium, watched_page
from support.reports import eventful_run
from support.wire_fixtures import events_reach_caplog, publisher  # noqa: F401


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return eventful_run(tmp_path_factory.mktemp("eventful"))


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "copy")


# For a module only: while Playwright runs, this thread has an event loop.
@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = watched_page(browser)
    yield page
    page.close()
    assert page.errors == []


@pytest.fixture
def open_report(page):
    opened = []

    def go(folder):
        opened.append((folder / "report.html").as_uri())
        page.goto(opened[-1])
        return page

    yield go
    assert page.requests_made == opened
