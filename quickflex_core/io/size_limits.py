"""How large a grid may be. Each limit is far above real use, and is checked early."""

from quickflex_core.errors import InputError

MAX_FILE_MB = 500
MAX_SCRIPT_MB = 50  # a MATPOWER .m file, or all the files of an OpenDSS feeder
MAX_BUSES = 200_000
MAX_CELLS = 200_000_000  # of a table, or of a forecast
MAX_NESTING = 50  # brackets in a MATPOWER expression, or files that redirect to files
MAX_MATRIX_CELLS = 20_000_000


def check_size(name: str, size_bytes: float, limit_mb: int = MAX_FILE_MB) -> None:
    if size_bytes > limit_mb * 1e6:
        raise InputError(f"{name}: {size_bytes / 1e6:,.0f} MB is past the limit of {limit_mb} MB")


def check_bus_count(name: str, count: int) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{name}: {count:,} buses is past the limit of {MAX_BUSES:,}")
