"""The statistics, one a file."""

from .ats import ATS as ATS
from .ats import TraceATS as TraceATS
from .base import Fraction as Fraction
from .base import Statistic as Statistic
from .base import Weighted as Weighted
from .centred_ats import CentredATS as CentredATS
from .mats import MATS as MATS
from .own import QuadraticForm as QuadraticForm
from .scaled_ats import ScaledATS as ScaledATS
from .signed import Signed as Signed
from .wts import WTS as WTS
