"""Covariance matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, final

import numpy as np

from ..engine.estimate import centre
from .base import Estimates, Groups, Model


def pair_names(responses: Sequence[str], offset: int) -> list[str]:
    """The upper triangle by rows, from the diagonal or from `offset` above it."""
    pairs = np.transpose(np.triu_indices(len(responses), offset)).tolist()
    return [f"{responses[j]}:{responses[k]}" for j, k in pairs]


@final
class Covariances(Model):
    """The upper triangle of each group's sample covariance matrix."""

    name: ClassVar[str] = "covariance"
    noun: ClassVar[str] = "covariance"
    is_centred = True
    smallest_group = 30
    usual_scheme = "bootstrap"
    of_pairs = True
    in_data_units = False

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        return pair_names(responses, 0)

    def estimate(self, samples: Groups) -> Estimates:
        first, second = np.triu_indices(samples[0].shape[1])
        products = [e[:, first] * e[:, second] for e in (centre(x)[1] for x in samples)]
        return [x.sum(0) / (len(x) - 1) for x in products], [self.scores(x) for x in products]
