import json
import re
from pathlib import Path

import pytest

from quickflex_agents.wire import Heartbeat, RegionMessage, Reply
from quickflex_agents.wire.messages import read_request

PAGE = Path(__file__).parents[3] / "docs" / "protocol.md"
EXAMPLES = re.findall(r"```json\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
KINDS = {"vertices": RegionMessage, "state": Heartbeat, "accepted": Reply}


@pytest.mark.parametrize("text", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_pages_examples_are_read_without_losing_a_key(text):
    values = json.loads(text)
    kind = next((kind for key, kind in KINDS.items() if key in values), None)
    message = kind.from_json(text) if kind else read_request([text.encode()])
    assert values.items() <= json.loads(message.to_json()).items()
