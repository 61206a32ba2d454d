"""Sizes past which a request is refused before memory is taken. All are far above real use."""

from helioinv.errors import LimitError

MAX_DEGREE = 1000
MAX_S = 300
MAX_SEGMENTS = 200
MAX_SAMPLES = 50_000_000  # of one time series, as a header or a configuration claims
MAX_SIGMA_BINS = 100_000
MAX_TEXT_BYTES = 200_000_000  # of a table or a model, after decompression
MAX_MODEL_POINTS = 200_000
MAX_GRID_AXIS = 20_000  # points along one axis of a field
MAX_GRID_POINTS = 20_000_000_000  # of a whole field, over all times


def require_at_most(value: float, limit: float, what: str, remedy: str) -> None:
    """Refuse ``value`` if it exceeds ``limit``; ``what`` names it, with its file if it has one."""
    if value > limit:
        raise LimitError(f"{what} is {value:,.0f}, above the limit of {limit:,.0f}; {remedy}")
