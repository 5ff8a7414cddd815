"""The bases of the engine's frozen values."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx


class Value(eqx.Module):
    """A module whose bound methods are plain ones.

    Equinox builds a PyTree for each method that is looked up, which would be a third of the time
    of a small analysis.
    """

    __getattribute__ = object.__getattribute__


class _Unchecked(type(Value)):  # type: ignore[misc]
    def __call__(cls, *arguments: Any, **named: Any) -> Any:
        record: Any = object.__new__(cls)
        _initialiser(cls)(record, *arguments, **named)
        return record


@functools.cache
def _initialiser(cls: type) -> Callable[..., None]:
    fields = [(f.name, Any, dataclasses.field(default=f.default)) for f in dataclasses.fields(cls)]
    return dataclasses.make_dataclass(cls.__name__, fields, frozen=True).__init__  # type: ignore[misc, no-any-return]


if TYPE_CHECKING:
    Record = Value
else:

    class Record(Value, metaclass=_Unchecked):
        """A value of plain fields. Equinox's checks would be a tenth of a small analysis."""
