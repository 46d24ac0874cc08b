import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(("page", "name"), [("dispatch.md", "after"), ("comparing.md", "result")])
def test_the_python_example_runs(page, name, capsys):
    text = (Path(__file__).parents[3] / "docs" / page).read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    assert name in names
    assert len(capsys.readouterr().out.splitlines()) >= 2
