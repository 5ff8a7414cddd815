"""The statistics, one a file."""

from .ats import ATS as ATS
from .ats import TraceATS as TraceATS
from .base import Statistic as Statistic
from .mats import MATS as MATS
from .own import QuadraticForm as QuadraticForm
from .wts import WTS as WTS
