"""The schemes, one a file."""

from .base import Resampling as Resampling
from .bootstrap import Bootstrap as Bootstrap
from .flipping import Flipping as Flipping
from .monte_carlo import MonteCarlo as MonteCarlo
from .parametric import Parametric as Parametric
from .permutation import Permutation as Permutation
from .permutation import RescaledPermutation as RescaledPermutation
from .pooled import PooledParametric as PooledParametric
from .rearranging import Rearranging as Rearranging
from .refit import Refit as Refit
from .rescaled_bootstrap import RescaledBootstrap as RescaledBootstrap
from .rotation import Rotation as Rotation
from .wild import Wild as Wild
