"""The base of the engine's frozen values."""

import equinox as eqx


class Value(eqx.Module):
    """A module whose bound methods are plain ones.

    Equinox builds a PyTree for each method that is looked up, which would be a third of the time
    of a small analysis.
    """

    __getattribute__ = object.__getattribute__
