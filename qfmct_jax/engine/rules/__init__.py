"""From replicates to decisions, one rule a file."""

from .base import Calibration as Calibration
from .base import Control as Control
from .base import Rule as Rule
from .base import Tally as Tally
from .holm import Holm
from .local_level import Balanced, Paper
from .local_level import LocalLevel as LocalLevel
from .maximum import Maximum as Maximum
from .pooling import Bonferroni as Bonferroni
from .pooling import FalseDiscovery as FalseDiscovery
from .pooling import OnPools as OnPools
from .tiered import Search as Search
from .tiered import Tiered as Tiered
from .tiered import Tiers as Tiers

RULES: dict[str, type[Rule]] = {rule.name: rule for rule in (Paper, Balanced, Maximum, Holm)}
