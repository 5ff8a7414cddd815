"""The structure of a family of hypotheses, and how each structure meets the data."""

from .base import Bound as Bound
from .base import Part as Part
from .blocks import Blocks as Blocks
from .kronecker import Kronecker as Kronecker
from .whole import Family as Family
