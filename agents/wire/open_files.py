"""Room for a subscriber's sockets under the system's limit on open files."""

from __future__ import annotations

import contextlib
import os
import sys

from quickflex_core.errors import InputError

# ZeroMQ wakes each socket through one descriptor on Linux, and through a pair elsewhere.
_FOR_A_SOCKET = 1 if sys.platform == "linux" else 2
_FOR_A_PUBLISHER = 3 * _FOR_A_SOCKET + 1  # the SUB socket, its monitor's two ends, a connection
_FOR_A_REQUEST = 2 * (_FOR_A_SOCKET + 1)  # twice, as a socket is closed in the background
_FOR_THE_REST = 24  # ZeroMQ's threads, grids and results
_USUAL_LIMIT = 1024


def make_room(publishers: int) -> int:
    """Raise the limit if need be, and return how many requests can then be under way at once."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    following = _open_now() + _FOR_THE_REST + publishers * _FOR_A_PUBLISHER
    wanted = max(following + publishers * _FOR_A_REQUEST, _USUAL_LIMIT)
    limit, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY:
        return sys.maxsize
    if limit < wanted:
        raised = wanted if ceiling == resource.RLIM_INFINITY else min(wanted, ceiling)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, ceiling))
            limit = raised
    if limit < following + _FOR_A_REQUEST:
        raise InputError(
            f"following {publishers} endpoints takes {following + _FOR_A_REQUEST} open files, and "
            f"this process may have {limit}. Raise the limit, as with `ulimit -n {wanted}`."
        )
    return (limit - following) // _FOR_A_REQUEST


def _open_now() -> int:
    try:
        return len(os.listdir("/dev/fd"))
    except OSError:
        return 0
