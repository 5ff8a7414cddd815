"""How much to compute at once, and whether a job fits in memory at all."""

import bisect
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax

from ..errors import InputError
from ..kernels.arithmetic import SHORT
from ..kernels.base import Kernel, Need, Task
from ..kernels.ranks.pool import waiting
from ..threads import WORKERS
from . import devices
from .memory import available_memory, device_memory

GIB = 2**30
_BLOCK, _SETUP, _TRIFLE = 1.1 * GIB, GIB / 4, GIB / 32
# Past 32 MiB of working memory, glibc would map it afresh for every call.
_CACHE, _SCRATCH = 2 * 2**20, 32 * 2**20
# Ranking one row holds about this many arrays of its length.
_RANKING = 6
# Under the false discovery rate: the bytes for a hypothesis's counts, and for a value that waits.
_POOL, _WAITING = 200, 120
_VECTOR, _WIDE, _WIDEST = 16, 64, 256
_STREAMED_ROWS, _FOR_A_DRAW = 2048, 8
# On a card: its programs against the kernels' estimates, what any program needs, and the bytes to
# rank one value. `make gpu-check` holds them against XLA's own figures.
_SLACK, _ON_ANY_CARD, RANKED = 3, GIB / 16, 64
_FILLS_A_CARD, _WIDEST_ON_CARD, _MOST_CHUNKS = 256, 2**16, 64


class Split(NamedTuple):
    """Hypotheses per block, replicates per batch, and batches per kernel call.

    A card ranks a block a `piece` of rows at a time.
    """

    rows: int
    batch: int
    batches: int
    piece: int = 0


@dataclasses.dataclass(frozen=True)
class Workload:
    """The sizes of a job, from which its memory follows."""

    routes: Sequence[tuple[Kernel, Task]]
    itemsize: int = 8
    _known: dict[int, Need] = dataclasses.field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return sum(len(task.part) for _, task in self.routes)

    def bytes(self, rows: int) -> Need:
        """The memory for `rows` hypotheses."""
        if rows not in self._known:
            needs = (kernel.need(task, min(rows, len(task.part))) for kernel, task in self.routes)
            setup, *others = map(sum, zip(*needs, strict=True))
            self._known[rows] = Need(8 * setup, *(self.itemsize * count for count in others))
        return self._known[rows]

    def work(self, rows: int) -> int:
        """A replicate's cost, on the scale of its bytes: a matrix product reads what is remade."""
        need = self.bytes(rows)
        return need.each + need.passing + need.remade // 16

    @property
    def has_large_matrices(self) -> bool:
        """Whether work goes to matrix kernels, which fill the vector units without a batch."""
        return any(kernel.shape(task).rows > SHORT for kernel, task in self.routes)


class TooLarge(InputError):
    """A job that does not fit in memory."""


def check_fits(needed: float, max_memory: float | None, remedy: str, card: bool = False) -> None:
    """Refuse a job before it starts rather than let the system end it. A `card` has its own."""
    if max_memory is not None and needed > max_memory * GIB:
        limit = f"max_memory allows {max_memory:.3g} GiB. Raise max_memory, or {remedy}"
    elif needed > _TRIFLE and needed > (left := device_memory()[1] if card else available_memory()):
        limit = (
            f"{left / GIB:.3g} GiB is available{' on the device' if card else ''}. To fit, {remedy}"
        )
    else:
        return
    raise TooLarge(f"This job needs about {needed / GIB:.3g} GiB of memory, but {limit}.")


SMALLER_BLOCKS = (
    "test fewer responses at once (per_response=True, hypothesis='components' or response_sets), "
    "use statistic='ats', or lower batch_size"
)


def batch_size(per_replicate: int, n_resamples: int, share: float = 1, least: int = _WIDE) -> int:
    """A power of two: within the cache where `least` replicates fit it, and within the scratch."""
    if devices.on_accelerator():
        return _even_batch(n_resamples, share * _room(None) / 8 / _SLACK / per_replicate)
    most = min(share * _SCRATCH / per_replicate, max(2 * _CACHE / per_replicate, least), _WIDEST)
    return _power_of_two(most)


def _power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)


def rounded_width(columns: int) -> int:
    """8, 16, 24, 32, 40, 48, 64, 80, … Draws change their form past 40 and 512."""
    step = max(8, 1 << max((columns - 1).bit_length() - 3, 0))
    steps = -(-columns // step)
    return step * (steps + (steps == 7))


def plan(
    workload: Workload,
    n_resamples: int,
    by_row: bool,
    batch: int | None,
    max_memory: float | None,
    ranked: bool = True,
    lanes: int = 1,
) -> Split:
    """Split a job so that its memory is bounded whatever the number of hypotheses.

    `by_row` says that a block's replicates are held, and not summed up as they come. Unless
    they are `ranked`, nothing is kept of a replicate. Batches are a multiple of `lanes`.
    """
    setup, per_replicate, remade, _ = workload.bytes(1)
    kernel = setup + (batch or 1) * per_replicate * WORKERS
    pool = _POOL * len(workload) + _WAITING * waiting(len(workload))
    ranking = 8 * n_resamples * (1 + _RANKING) if ranked else pool
    remedy = "lower n_resamples" if ranking > kernel else SMALLER_BLOCKS
    if devices.on_accelerator():
        check_fits(setup + ranking, max_memory, remedy)
        return _on_cards(workload, n_resamples, by_row, batch, max_memory, ranked, lanes, remedy)
    check_fits(kernel + ranking, max_memory, remedy)
    allowed = (max_memory or math.inf) * GIB
    if 8 * len(workload) * n_resamples > _TRIFLE and jax.process_count() == 1:
        allowed = min(allowed, available_memory())  # hosts must agree on their plan
    share = min(1.0, (allowed - ranking) / (_BLOCK + 0.8 * GIB))

    least = _WIDE if remade else _VECTOR  # what a batch makes again must serve many replicates

    task = workload.routes[0][1]
    streamed = max(_STREAMED_ROWS, _FOR_A_DRAW * task.groups * task.rank)  # each block draws again

    def too_many(rows: int) -> bool:
        once, each, *_ = workload.bytes(rows)
        # Every block repeats what a single hypothesis needs, so that much is no reason to split.
        room = share * max(_SCRATCH / (batch or least), min(per_replicate, _SETUP / WORKERS))
        held = workload.itemsize * rows * n_resamples
        full = held > share * _BLOCK if by_row else rows > streamed
        return full or once - setup > share * _SETUP or each - per_replicate > room

    rows = _most(len(workload), too_many)
    each = workload.bytes(rows).each
    if batch is None and workload.has_large_matrices:
        batch = batch_size(each, n_resamples, share * (2 if remade else 1), least)
        batch = batch if batch >= _VECTOR // 2 else 1  # one replicate needs no transposing
    elif batch is None:
        batch = batch_size(each, n_resamples, share)
    if devices.eager():  # each spare replicate would take its time
        batch = min(batch, n_resamples)
    if task.groups == 1:  # XLA rounds a lone random number otherwise
        batch = max(batch, 2)
    # A call should outweigh its dispatch, yet be short enough for Ctrl-C and for all cores.
    most = max(n_resamples // 32, 8192) if n_resamples > 20_000 else 2560
    by_cost = min(64 * _CACHE // workload.work(rows), 2 * _CACHE // (8 * rows)) // batch
    batches = min(by_cost, min(most, 32768) // max(batch, 32))
    return Split(rows, -(-batch // lanes) * lanes, max(batches, 1))


def _most(count: int, too_many: Callable[[int], bool]) -> int:
    """The size of the fewest equal parts that are not too large. They share one program."""
    most = count if not too_many(count) else bisect.bisect(range(1, count + 1), False, key=too_many)
    return -(-count // -(-count // max(most, 1)))


def _on_cards(
    workload: Workload,
    n_resamples: int,
    by_row: bool,
    batch: int | None,
    max_memory: float | None,
    ranked: bool,
    lanes: int,
    remedy: str,
) -> Split:
    """Each card makes and holds its share of the replicates.

    Half of its room is for a batch, a quarter for a block, and an eighth for ranking.
    """
    room, cards, size = _room(max_memory), jax.device_count(), workload.itemsize
    per_card, (setup, first, *_) = -(-n_resamples // cards), workload.bytes(1)
    least = batch or min(per_card, _FILLS_A_CARD)

    def too_many(rows: int) -> bool:
        once, each, *_ = workload.bytes(rows)
        held = by_row and size * rows * per_card > room / 4
        crowded = _SLACK * (each - first) * least > max(room / 2, _SLACK * first * least)
        return held or crowded or once - setup > min(_SETUP, room / 16 / _SLACK)

    rows = _most(len(workload), too_many)
    once, each, *_ = workload.bytes(rows)
    each, most = _SLACK * each + 2 * size * rows * (1 if ranked else cards), math.inf
    if not ranked:  # these replicates go to the host
        most = _SETUP / (size * rows * cards)
    batch = max(batch or _even_batch(per_card, min(room / 2 / each, most)), 2)
    batch = -(-batch // lanes) * lanes
    batches = -(-per_card // (batch * _MOST_CHUNKS)) if by_row else 1
    made = -(-per_card // (batch * batches)) * batch * batches
    piece = _most(rows, lambda some: RANKED * some * made * cards > room / 8)
    ranking = by_row * (size * rows * made + RANKED * piece * made * cards)
    check_on_card(once + (each * batch + ranking) / _SLACK, max_memory, remedy)
    return Split(rows, batch, batches, piece)


def check_on_card(estimate: float, max_memory: float | None, remedy: str) -> None:
    """`check_fits` for an accelerator, if there is one, from a kernel's estimate of its bytes."""
    if devices.on_accelerator():
        check_fits(_SLACK * estimate + _ON_ANY_CARD, max_memory, remedy, card=True)


def _room(max_memory: float | None) -> float:
    """What a job plans for on each card. The rest is left to the solvers' own workspaces.

    It is a power of two, so that a little more or less in use compiles nothing.
    """
    limit, left = device_memory()
    room = _power_of_two(0.6 * (left if jax.process_count() == 1 else limit))  # hosts must agree
    return min(room, max((max_memory or math.inf) * GIB - _ON_ANY_CARD, 0))


def _even_batch(count: int, most: float) -> int:
    """The fewest batches, of whole warps, that make hardly more than `count`."""
    most = _power_of_two(min(most, _WIDEST_ON_CARD))
    batch = -(-count // -(-count // most))
    return -(-batch // 32) * 32 if batch > 32 else batch
