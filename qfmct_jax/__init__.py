"""Quadratic-form multiple contrast tests: which groups or responses differ, at a family-wise level.

Names load on first use, so that `qfmct --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import forks as _forks  # noqa: F401  (it must see a fork that comes before any analysis)
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import engine as engine
    from .analysis.compare import compare as compare
    from .analysis.prepared import prepare as prepare
    from .analysis.result import Result as Result
    from .data.examples import skulls as skulls
    from .data.fitted import Fitted as Fitted
    from .data.formats.files import read_table as read_table
    from .data.summary import Summary as Summary
    from .engine.estimator import Estimator as Estimator
    from .engine.resampling import Bootstrap as Bootstrap
    from .engine.resampling import MonteCarlo as MonteCarlo
    from .engine.resampling import Parametric as Parametric
    from .engine.resampling import Wild as Wild
    from .engine.statistics import QuadraticForm as QuadraticForm
    from .errors import AnalysisWarning as AnalysisWarning
    from .errors import InputError as InputError
    from .hypotheses.custom import Hypotheses as Hypotheses
    from .hypotheses.structure import build_family as build_family
    from .models.quantiles import Quantiles as Quantiles
    from .presentation import plots as plots
    from .runtime.devices import join_hosts as join_hosts
    from .runtime.ranking import calibrate as calibrate
    from .studies.planning import power as power
    from .studies.planning import sample_size as sample_size
    from .studies.scores import scores as scores
    from .studies.simulation import simulate as simulate


_HOMES = {
    "AnalysisWarning": "errors",
    "Bootstrap": "engine.resampling",
    "Estimator": "engine.estimator",
    "Quantiles": "models.quantiles",
    "Summary": "data.summary",
    "Fitted": "data.fitted",
    "Hypotheses": "hypotheses.custom",
    "InputError": "errors",
    "MonteCarlo": "engine.resampling",
    "Parametric": "engine.resampling",
    "QuadraticForm": "engine.statistics",
    "Result": "analysis.result",
    "Wild": "engine.resampling",
    "build_family": "hypotheses.structure",
    "calibrate": "runtime.ranking",
    "compare": "analysis.compare",
    "join_hosts": "runtime.devices",
    "power": "studies.planning",
    "prepare": "analysis.prepared",
    "read_table": "data.formats.files",
    "sample_size": "studies.planning",
    "scores": "studies.scores",
    "simulate": "studies.simulation",
    "skulls": "data.examples",
}
_MODULES = {"engine": "engine", "plots": "presentation.plots"}
__all__ = [*_HOMES, *_MODULES]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f".{_MODULES[name]}", __name__)
        if name in _HOMES:
            return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
