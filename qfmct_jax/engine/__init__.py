"""Pure functions on arrays: moments, draws, quadratic forms, calibration."""

from .calibration.family import calibrate as calibrate
from .sampler import observed as observed
from .sampler import replicates as replicates
from .statistics import ATS as ATS
from .statistics import MATS as MATS
from .statistics import WTS as WTS
from .statistics import TraceATS as TraceATS
