from .base import Loadings as Loadings
from .base import Resampling as Resampling
from .monte_carlo import MonteCarlo as MonteCarlo
from .parametric import Parametric as Parametric
from .wild import Wild as Wild
