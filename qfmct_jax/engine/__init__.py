"""Pure functions on arrays: moments, draws, quadratic forms, calibration."""

from .calibration.family import calibrate as calibrate
from .sampler import observed as observed
from .sampler import replicates as replicates
from .statistics.base import ATS as ATS
from .statistics.base import MATS as MATS
from .statistics.base import WTS as WTS
from .statistics.base import TraceATS as TraceATS
