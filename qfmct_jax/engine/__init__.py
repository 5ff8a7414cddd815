"""Pure functions on arrays: moments, draws, quadratic forms, calibration."""

from .calibration import calibrate as calibrate
from .forms import ATS as ATS
from .forms import MATS as MATS
from .forms import WTS as WTS
from .forms import TraceATS as TraceATS
from .statistics import observed as observed
from .statistics import replicates as replicates
