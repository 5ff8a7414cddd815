"""The centred ATS under the other schemes that draw subjects, from the cells' covariances."""

from typing import Any

from ..engine.statistics import CentredATS, Fraction
from ..engine.statistics.base import standardised
from ..engine.statistics.centred_ats import bias, unless_zero
from .arithmetic import inner, take
from .base import Task
from .combination import Combination
from .draws import FixedDraws
from .sums import Sums


class Centred(Sums):
    name = "centred"

    def takes(self, task: Task) -> bool:
        subjects = task.draws.linear and not isinstance(task.draws, FixedDraws)
        return isinstance(task.statistic, CentredATS) and subjects and not task.scheme.flips_signs

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        table, plain = local.table, self.trace_of_square(local)
        per_group = map(
            local.pick, ((table.covariance**2).sum((1, 2)), self.traces(local), table.fourth)
        )
        excess = bias(take(table.batch.sizes, local.groups)[:, None], *per_group)
        unbiased = plain - inner((local.weights**2).sum(0)[:, None] ** 2, excess)
        return standardised(self.length(local), unless_zero(unbiased, plain), self.trace(local))
