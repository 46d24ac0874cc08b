from support.wire_fixtures import context, events_reach_caplog  # noqa: F401
