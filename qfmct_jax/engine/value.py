"""The base of the engine's frozen values."""

import copy
from typing import Any, TypeVar

import equinox as eqx

Changed = TypeVar("Changed")


class Value(eqx.Module):
    """A module whose bound methods are plain ones. Equinox would build a PyTree for each."""

    __getattribute__ = object.__getattribute__


def built_in(value: object) -> bool:
    """Whether its class is one of this package's, and not a user's."""
    return type(value).__module__.startswith("qfmct_jax.")


def changed(value: Changed, **fields: Any) -> Changed:
    """A copy with other fields. It keeps a user's subclass, whatever arguments that takes."""
    other = copy.copy(value)
    for name, field in fields.items():
        object.__setattr__(other, name, field)
    return other
