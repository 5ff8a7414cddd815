"""The one place that chooses among the kernels. docs/development.md lists what each gains."""

from collections.abc import Collection

import numpy as np

from ..engine.value import built_in
from .base import Kernel, Task
from .centred import Centred
from .cosines import Cosines
from .gram import FlippedGram, Gram
from .halves import Halves
from .line_sets import LineSets
from .low_rank import LowRank
from .mats_pieces import MatsByPieces
from .mats_rows import MatsByRows
from .mats_wide import WideMats
from .one_wishart import OneWishart
from .overlaps import Overlaps
from .placements import Placements
from .plain import Plain
from .pool_gram import DealtGram, RefittedGram
from .precisions import Precisions
from .refits import Refits
from .roots import MatsByRoots, Roots
from .sign_flips import SignFlips
from .span import InSpan
from .strips import Strips
from .sums import Sums
from .totals import Totals
from .urn import Urn
from .wald import Wald
from .wishart_gram import WishartGram

# The narrowest first, since the first that takes a job gets it.
_ORDER: tuple[Kernel, ...] = (
    Cosines(),
    Totals(),
    Placements(),
    RefittedGram(),
    Refits(),
    DealtGram(),
    OneWishart(),
    LowRank(),
    WishartGram(),
    FlippedGram(),
    Gram(),
    *map(InSpan, (Sums(), Wald(), SignFlips(), Centred())),
    LineSets(),
    WideMats(),
    MatsByRoots(),
    Roots(),
    Overlaps(),
    Halves(),
    Strips(),
    Urn(),
    Sums(),
    Precisions(),
    Wald(),
    MatsByRows(),
    MatsByPieces(),
    SignFlips(),
    Centred(),
    Plain(),
)
KERNELS = {kernel.name: kernel for kernel in _ORDER}
FOR_STUDIES = [kernel.name for kernel in _ORDER if not kernel.needs_values]


def choose(task: Task, allowed: Collection[str] = KERNELS) -> Kernel:
    """The plain engine runs whatever none of the `allowed` kernels takes."""
    if task.draws is None or not built_in(task.statistic):  # a subclass may compute anything
        return Plain()
    able = task.draws.only or KERNELS
    fast = (kernel for kernel in _ORDER if kernel.name in allowed and kernel.name in able)
    if task.moments.mean.dtype == np.float32:  # in a user's own program
        fast = (kernel for kernel in fast if kernel.bears_float32)
    if not task.moments.at_hand:
        fast = (kernel for kernel in fast if not kernel.needs_values)
    return next((kernel for kernel in fast if kernel.takes(task)), Plain())
