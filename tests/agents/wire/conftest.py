from support.wire_fixtures import context, events_reach_caplog, publisher  # noqa: F401
