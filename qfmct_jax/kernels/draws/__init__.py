"""The schemes for a batch of replicates at once, with the replicates on the last axis."""

from ...engine import resampling
from ...engine.resampling.pooled import ResidualBootstrap
from ...engine.resampling.refitted_wild import RefittedWild
from ...engine.value import built_in
from .base import Draws, FixedDraws, Loadings, RefitDraws, RotatedDraws
from .bootstrap import BootstrapDraws
from .counted import Counted
from .lines import LineDraws
from .parametric import ParametricDraws, SharedDraws
from .rearranged import DealtDraws, FlippedDraws, PooledDraws, RankDraws, TotalDraws
from .wild import WildDraws

__all__ = [
    "Counted",
    "Draws",
    "FixedDraws",
    "Loadings",
    "RankDraws",
    "RefitDraws",
    "RotatedDraws",
    "TotalDraws",
    "draws_for",
]


def draws_for(scheme: resampling.Resampling) -> Draws | None:
    """None for a scheme that only the plain engine runs, as a user's subclass of ours is."""
    if not built_in(scheme):
        return None
    match scheme:
        case resampling.Parametric():
            return ParametricDraws(scheme.gaps)
        case resampling.PooledParametric():
            return SharedDraws(True)
        case resampling.Bootstrap():
            return BootstrapDraws(scheme.gaps)
        case resampling.Wild():
            return WildDraws(scheme)
        case resampling.MonteCarlo():
            return FixedDraws()
        case resampling.Rotation():
            return RotatedDraws()
        case RefittedWild() if scheme.apart:
            return LineDraws(scheme)
        case ResidualBootstrap() | RefittedWild() if len(scheme.estimator.design.basis) == 1:
            return RefitDraws(scheme)
        case resampling.Refit():
            return scheme.estimator.counted()
        case resampling.Permutation() if scheme.estimator.is_plain:
            return DealtDraws(False, scheme)
        case resampling.Permutation() if scheme.estimator.is_pooled:
            return TotalDraws(False, scheme)
        case resampling.Permutation() if scheme.estimator.ranks_each_column:
            return RankDraws(False, scheme)
        case resampling.RescaledBootstrap():
            return PooledDraws(False)
        case resampling.Flipping() if scheme.estimator.is_plain:
            return FlippedDraws(resampling.Wild(), scheme)
    return None
