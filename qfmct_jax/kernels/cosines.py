"""`Rotation` as matrix products. Hypotheses of one contrast share u, and go through in tiles."""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, full_precision
from ..engine.block import Block
from ..engine.moments import Moments
from ..engine.resample import Observed
from ..engine.resampling.rotation import Rotation, direction_of, of_cosine, turn
from .base import Batch, Bound, Kernel, Need, Task
from .draws import RotatedDraws
from .sums import of_one_row

_TILES_A_CONTRAST = 4


class _Tiles(NamedTuple):
    """Each tile's contrast, and where each hypothesis stands among the tiles' rows."""

    groups: Int[Array, "tiles support"]
    weights: Float[Array, "tiles support"]
    places: Int[Array, " hypotheses"] | None


class Cosines(Kernel):
    name = "cosines"
    from_samples = True

    def takes(self, task: Task) -> bool:
        return isinstance(task.draws, RotatedDraws)

    def need(self, task: Task, count: int) -> Need:
        (tiles, rows), support = _shape(task.part, count), task.part.shape[1]
        setup = (4 * count * task.shape.support + 2 * tiles * rows) * task.rank
        return Need(setup, (task.groups + tiles * (support + 1)) * task.rank + 2 * tiles * rows)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        scheme: Any = task.scheme
        blocks, (tiles, rows) = part.blocks(), _shape(part, len(part))
        order = np.argsort(part.between, kind="stable")
        _, starts, counts = np.unique(part.between[order], return_index=True, return_counts=True)
        room = -(-counts // rows) * rows
        places = np.empty(len(part), int)
        places[order] = np.arange(len(part)) + np.repeat(np.cumsum(room) - room - starts, counts)
        members = np.zeros((tiles, rows), int)  # the first hypothesis fills up
        members.ravel()[places] = np.arange(len(part))
        firsts = jax.tree.map(itemgetter(members[:, 0]), blocks)
        layout = _Tiles(firsts.groups, scheme.weights(firsts), places if tiles > 1 else None)
        directions = _directions(scheme, blocks, task.moments)[..., members, :]
        return Bound(self, task.statistic, len(part), layout, directions)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        groups, weights, places = bound.layout
        freedom = batch.sizes[groups[:, 0]] - 1
        with full_precision():
            cosines = bound.data @ jax.vmap(turn)(weights, batch.noise[groups], freedom)
        fraction = of_one_row(bound.statistic, *of_cosine(cosines, freedom[:, None, None]))
        values = Observed.of(fraction).statistic.reshape(-1, cosines.shape[-1])
        return values if places is None else values[places]


def _directions(scheme: Rotation, blocks: Block, moments: Moments) -> Array:
    """Where a hypothesis is about one column, its first group's factor has the residuals."""
    if moments.dense or blocks.columns.shape[1] > 1:
        return scheme.direction(blocks, moments)
    weights = blocks.matrix[:, 0, :, 0]
    first = np.take_along_axis(weights, (weights != 0).argmax(1, keepdims=True), 1)
    residuals = moments.factor[..., blocks.groups[:, 0], blocks.columns[:, 0, 0], :]
    residuals *= np.sign(first)
    return direction_of(residuals, blocks, moments)


def _shape(part: Any, count: int) -> tuple[int, int]:
    """Tiles and their rows, enough for any `count` of the hypotheses to share a program."""
    contrasts = min(len(part.groups), count)
    if contrasts == 1:
        return 1, count
    rows = max(count // (_TILES_A_CONTRAST * contrasts), 1)
    return min(count // rows + contrasts, count), rows
