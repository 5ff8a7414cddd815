"""Estimates and their covariance from a model that was fitted elsewhere."""

from __future__ import annotations

import dataclasses
import functools
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .. import limits
from ..errors import InputError, distinct, listing
from ..options import is_default
from .covariances import correlations, root_of
from .labels import apply_order, as_list, find, label_text
from .roles import Roles
from .samples import Factor, GivenFit, Samples

_WITHOUT_DATA = ("order", "responses", "missing", "parameter")
_REFERENCE = "A reference level has a row and a column of zeros."
_GROUP_ESTIMATES = (
    "Give Fitted one estimate for each group, the reference level included, as the manual's page "
    "'After a fitted model' shows for a formula such as y ~ g."
)
_INTERCEPT = re.compile(
    r"(b_)?[(_]?intercept[)_]?|x\.intercept\.|_cons|\(constant\)", re.IGNORECASE
)
_CONSTANT = re.compile(r"const(ant)?", re.IGNORECASE)
_LEVEL = re.compile(r"(?P<term>.+?)\[(?P<coding>[TSDH]\.)?.*\]")


class _Values(NamedTuple):
    groups: list[str]
    responses: list[str]
    table: Float[np.ndarray, "groups responses"]

    def names(self) -> list[str]:
        """Of the estimates, stacked group by group."""
        if len(self.responses) == 1:
            return self.groups
        return [f"{group}:{response}" for group in self.groups for response in self.responses]


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """Any model's estimates and their covariance, to pass to `compare` in place of data.

    Args:
        values: A Series or dict with an estimate for each group, or a frame of groups by
            responses. A reference level is a group with the estimate 0, and with no variance.
            An intercept is no group.
        covariance: That of the estimates. A frame is matched by name: the group's, or with several
            responses the pair (group, response). An array has them in order, group by group.
        df: The residual degrees of freedom, for t and F laws. None takes the normal limit.

    Examples:
        >>> import qfmct_jax as qf
        >>> covariance = [[0, 0, 0], [0, 0.04, 0.02], [0, 0.02, 0.04]]
        >>> qf.compare(Fitted({"a": 0, "b": 0.1, "c": 0.9}, covariance)).reject
        array([False,  True,  True])
    """

    values: Any
    covariance: Any
    df: float | None = None

    def __post_init__(self) -> None:
        df: Any = self.df
        if df is not None and not (isinstance(df, numbers.Real) and float(df) >= 1):
            raise InputError(
                f"df must be at least 1, not {df!r}. Leave it out for the normal limit."
            )
        self._root  # noqa: B018  (bad figures are refused at once, and later changes do no harm)

    @functools.cached_property
    def _values(self) -> _Values:
        given = self.values
        table = _numbers("values", list(given.values()) if isinstance(given, Mapping) else given)
        if table.ndim not in (1, 2) or not table.size:
            raise InputError("values needs an estimate, or a row of them, for each group.")
        table = table.reshape(len(table), -1)
        groups = given if isinstance(given, Mapping) else range(1, len(table) + 1)
        responses = [f"y{j + 1}" for j in range(table.shape[1])] if table.shape[1] > 1 else None
        if hasattr(given, "iloc"):
            groups, named = given.index, given.ndim == 1 and given.name is not None
            responses = given.columns.tolist() if given.ndim > 1 else [given.name] * named
        found = _Values(_labels(groups), _labels(responses or ["estimate"]), table)
        distinct("group", found.groups)
        distinct("response", found.responses)
        if bad := np.flatnonzero(~(np.abs(table) <= limits.MAGNITUDE)).tolist():
            raise InputError(
                f"The estimate of {listing(found.names()[i] for i in bad)} is missing or infinite. "
                "Leave it out. A reference level has the estimate 0."
            )
        return found

    @functools.cached_property
    def _root(self) -> Float[np.ndarray, "stacked stacked"]:
        names = self._values.names()
        matrix = _in_order(self.covariance, names, self._values.responses[0])
        spread = np.sqrt(np.abs(np.diag(matrix)))
        odd = ~np.isfinite(matrix) | (np.abs(matrix) > limits.MAGNITUDE**2)
        tiny = (spread > 0) & (spread < 1 / limits.MAGNITUDE)
        odd = np.diag(odd) if np.diag(odd).any() else odd.any(1)
        if bad := np.flatnonzero(odd | tiny).tolist():
            raise InputError(
                f"The covariance of {listing(names[i] for i in bad)} is missing, or beyond what "
                f"can be computed with. Check the fit. {_REFERENCE}"
            )
        if not spread.any():
            raise InputError(
                "No estimate has a variance, as happens when reindex fills in zeros for names that "
                f"the model does not have. {_GROUP_ESTIMATES}"
            )
        gap = np.abs((scaled := correlations(matrix)) - scaled.T)
        if gap.max() > 1e-6:
            first, second = (names[i] for i in np.unravel_index(gap.argmax(), gap.shape))
            raise InputError(
                f"The covariance is not symmetric: that of {first!r} with {second!r} differs from "
                f"that of {second!r} with {first!r}. Pass the whole matrix, as the model gives it."
            )
        matrix = (matrix + matrix.T) / 2
        if (root := root_of(matrix)) is None:
            worst = np.abs(np.linalg.eigh(correlations(matrix))[1][:, 0])
            chiefly = listing(names[i] for i in np.flatnonzero(worst >= worst.max() / 2).tolist())
            raise InputError(
                f"The covariance is not positive semi-definite: it gives a negative variance to a "
                f"combination chiefly of {chiefly}. Pass the model's matrix with all its digits, "
                "and check that the fit converged."
            )
        return root

    def _samples(self, roles: Roles) -> Samples:
        """The names of its groups and responses, with the model in place of subjects."""
        for option, value in roles.values().items():
            if option not in _WITHOUT_DATA and not is_default(option, value):
                raise InputError(
                    f"The option {option} is for data, and a Fitted model has none. Leave it out, "
                    "and put what it does into the model."
                )
        groups, responses, table = self._values
        name = getattr(getattr(self.values, "index", None), "name", None)
        factor = Factor("group" if name is None else label_text(name), tuple(groups))
        (factor,) = apply_order([factor], roles.order)
        rows = np.array(find("group", factor.levels, groups))
        columns = find("response", as_list(roles.responses) or responses, responses)
        root = self._root[:, (rows[:, None] * len(responses) + columns).ravel()]
        freedom = None if self.df is None or np.isinf(self.df) else float(self.df)
        return Samples(
            (np.zeros((0, len(columns))),) * len(rows),
            (factor,),
            tuple(responses[column] for column in columns),
            summarised=True,
            model=GivenFit(table[rows][:, columns], root[root.any(1)], freedom),
        )


def on_coefficients(samples: Samples) -> Iterator[str]:
    """Refuse to compare an intercept with the groups, and warn of other terms among them."""
    assert samples.model
    names = samples.labels
    if intercepts := list(filter(_INTERCEPT.fullmatch, names)):
        raise InputError(
            f"{listing(intercepts)} is the model's intercept, and no group. {_GROUP_ESTIMATES} To "
            "test combinations of coefficients, state them with qf.Hypotheses."
        )
    for name in filter(_CONSTANT.fullmatch, names):
        yield f"{name!r} seems to be an intercept, but is compared as a group. {_GROUP_ESTIMATES}"
    roots = np.split(samples.model.root, len(names), axis=1)
    references = [name for name, root in zip(names, roots, strict=True) if not root.any()]
    if len(references) > 1:
        yield (
            f"{listing(references)} have no variance, but a factor has only one reference level. "
            "Check that no name was misspelt, and filled in with zeros."
        )
    levels = [_LEVEL.fullmatch(name) for name in names if name not in references]
    coded = any(level and level["coding"] for level in levels)
    mixed = len({level and level["term"] for level in levels}) > 1 and any(levels)
    if (coded and not references) or mixed:
        yield (
            f"{listing(names, 4)} look like a model's coefficients, and not like the estimates of "
            f"all levels of one factor, but are compared as groups. {_GROUP_ESTIMATES}"
        )


def _labels(names: Any) -> list[str]:
    return list(map(label_text, names))


def _numbers(what: str, given: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        return np.ma.filled(np.ma.array(given, dtype=float), np.nan).copy()
    except (TypeError, ValueError):
        raise InputError(f"A Fitted model's {what} must hold real numbers only.") from None


def _in_order(covariance: Any, names: list[str], first: str) -> Float[np.ndarray, "n n"]:
    matrix = _numbers("covariance", covariance)
    if hasattr(type(covariance), "columns"):
        axes = [_labels(x) for x in getattr(covariance, "axes", [covariance.columns] * 2)]
        # An axis that is only numbered has the names of the other, or else the order of the values.
        named = [
            labels
            for labels in axes
            if labels != _labels(range(len(labels))) or set(labels) == set(names)
        ]
        for axis, labels in enumerate((named * 2)[:2] if len(matrix) == matrix.shape[1] else ()):
            if set(labels) == {f"{name}:{first}" for name in names}:  # pairs, for a single response
                labels = [name.removesuffix(f":{first}") for name in labels]
            distinct("estimate", labels)
            faults = {"lacks": set(names) - set(labels), "also has": set(labels) - set(names)}
            if found := [f"{verb} {listing(sorted(odd))}" for verb, odd in faults.items() if odd]:
                raise InputError(
                    "The covariance's names differ from those of the values: it "
                    f"{', and '.join(found)}. Give both the same names. {_REFERENCE}"
                )
            matrix = matrix.take([labels.index(name) for name in names], axis)
    if matrix.shape != 2 * (len(names),):
        raise InputError(
            f"{len(names)} estimates need a covariance of shape {2 * (len(names),)}, not "
            f"{matrix.shape}. {_REFERENCE}"
        )
    return matrix
