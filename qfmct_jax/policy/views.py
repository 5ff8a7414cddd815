"""The data as the hypotheses see them: each response, or each difference of occasions, once."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import has_nan
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family, Kronecker
from ..kernels.cells import viewed


class Views:
    """Without a family, they are the plain columns. `columns` has one that is behind each view."""

    def __init__(self, family: Family | None, width: int) -> None:
        picked, self._mixing, stated = np.full(width, family is None), list[Kronecker](), []
        for part in family.parts if family else ():
            if not isinstance(part, Kronecker):
                stated.append(part.blocks().matrix.reshape(-1, width))
            elif part.mixing is None:
                picked[part.columns] = True
            else:
                self._mixing.append(part)
        self._rows = np.zeros((0, width))
        if stated:
            mixed = ((rows := np.concatenate(stated)) != 0).sum(1) > 1
            picked, self._rows = picked | rows[~mixed].any(0), _directions(rows[mixed])
        self._picked = np.flatnonzero(picked)
        behind = *map(_behind, self._mixing), abs(self._rows).argmax(1)
        self.columns = np.concatenate([self._picked, *behind])

    def of(self, groups: Groups) -> list[Float[np.ndarray, "*runs _ views"]]:
        if not (self._mixing or len(self._rows)) and len(self._picked) == groups[0].shape[-1]:
            return list(groups)
        return [self._of(x) for x in groups]

    def scores(self, estimate: Estimate) -> list[Float[np.ndarray, "*runs _ views"]]:
        """Each group's scores on its own estimates. Where values are missing, they are NaN."""
        if estimate.residuals is not None:
            if not has_nan(*estimate.residuals):
                return self.of(estimate.residuals)
            seen = self.of([np.where(x == x, x, 0) for x in estimate.residuals])
            return [np.where(s == 0, np.nan, s) for s in seen]
        count = estimate.value.shape[-1]
        step = count * estimate.dense
        return self.of([s[..., i * step : i * step + count] for i, s in enumerate(estimate.scores)])

    def _of(self, x: Float[np.ndarray, "*runs n columns"]) -> Float[np.ndarray, "*runs n views"]:
        def mixed(x: np.ndarray, absolute: bool) -> np.ndarray:
            found = [viewed(part, x.mT, absolute) for part in self._mixing]
            found = [view.reshape(*x.shape[:-2], -1, x.shape[-2]).mT for view in found]
            return np.concatenate([*found, x @ (abs(self._rows) if absolute else self._rows).T], -1)

        combined = mixed(x, False)
        combined = np.where(abs(combined) <= 1e-12 * mixed(abs(x), True), 0, combined)
        return np.concatenate([x[..., self._picked], combined], -1)


def _directions(rows: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "_ columns"]:
    """Without those that are a multiple of another."""
    rows = rows / np.take_along_axis(rows, (rows != 0).argmax(1)[:, None], 1)
    return rows[np.unique(rows.round(9) + 0.0, axis=0, return_index=True)[1]] if len(rows) else rows


def _behind(part: Kronecker) -> Int[np.ndarray, " views"]:
    weights = np.abs(part.mixing)[..., ::-1]  # type: ignore[arg-type]
    columns = part.columns.reshape(len(weights), weights.shape[-1], -1)[:, ::-1]
    return np.take_along_axis(columns, weights.argmax(-1)[..., None], 1).ravel()
