"""Whatever `compare` was given, as samples."""

from __future__ import annotations

from typing import Any

from ..errors import one_of
from .lists import from_arrays
from .samples import Samples


def load_samples(
    data: Any,
    groups: Any = None,
    responses: Any = None,
    subject: Any = None,
    within: Any = None,
    order: Any = None,
    missing: str = "raise",
) -> Samples:
    """Validate the data and split it into groups. pandas is loaded only for frames."""
    one_of("value of missing", missing, ("raise", "drop"))
    names_columns = any(option is not None for option in (groups, subject, within))
    if not (names_columns or hasattr(type(data), "columns")):
        return from_arrays(data, responses, order, missing)
    from .frames import from_frame

    return from_frame(data, groups, responses, subject, within, order, missing)
