"""The messages' JSON Schema. `python -m quickflex_agents.wire.schema` prints it."""

from __future__ import annotations

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from quickflex_agents.wire.messages import (
    ForecastRequest,
    Heartbeat,
    ReplayRequest,
    Reply,
    SetpointRequest,
)
from quickflex_agents.wire.regions import RegionMessage

_REQUESTS = (SetpointRequest, ForecastRequest, ReplayRequest)
_ANSWERS = (RegionMessage, Heartbeat, Reply)


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """One schema that any message satisfies, with each kind under `$defs`."""
    models = (*_ANSWERS, *_REQUESTS)
    _, schema = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_WithoutTitles
    )
    for model in models:
        schema["$defs"][model.__name__]["required"].append(
            "type" if model in _REQUESTS else "schema"
        )
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "QuickFlex messages, schema 1",
        "anyOf": [{"$ref": f"#/$defs/{model.__name__}"} for model in models],
    } | schema


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
