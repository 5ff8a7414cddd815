"""`simulate`: a whole study, from its config to a table of rejection rates."""

from __future__ import annotations

import functools
import hashlib
import itertools
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..engine.arrays import pad
from ..errors import AnalysisWarning, InputError, distinct
from ..policy.advice import on_level
from ..policy.released import Rules
from ..presentation.export import as_csv
from ..presentation.progress import progress_bar
from ..runtime.devices import sum_over_hosts
from .config import Study
from .experiment import Experiment
from .folder import Folder, Log
from .laws import on_function
from .population import Population
from .schema import Source, read_config, validate
from .truth import COUNTS, EVENTS, MEASURES, UNIT, rate

_SAVE_SECONDS = 2.0


def simulate(
    config: Source, out: str | os.PathLike[str] | None = None, *, progress: bool = True
) -> pd.DataFrame:
    """Estimate error rates and power by running the test on simulated data.

    Args:
        config: The path of a TOML file, or the same as a dict, which may also hold your own
            statistics, schemes, estimators, rivals and errors. See docs/studies.md.
        out: A folder for `results.csv`, plots, and the state from which a killed study resumes.
        progress: Say on standard error how long a long study will take.

    Returns:
        One row per scenario, procedure, effect and measure, with `rate` and `standard_error`.

    Examples:
        >>> scenario = {"sizes": [20, 20], "responses": 2}
        >>> table = simulate({"scenarios": scenario, "effects": [3], "runs": 50})
        >>> float(table.set_index("measure").rate["global"])
        1.0
    """
    study = validate(Study, read_config(config))
    study = study.as_of_version_1() if study.version == 1 else study
    folder = Folder(out, study) if out is not None and jax.process_index() == 0 else None
    if sum_over_hosts(np.array([folder is not None and folder.study().version == 1]))[0]:
        study = study.as_of_version_1()
    # Only the first host reads the folder, so the others add nothing to its number.
    rules = Rules(sum_over_hosts(np.array([folder.rules if folder else 0]))[0] or Rules.CURRENT)
    for note in on_level(study.alpha):
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    if study.keep_pvalues and (folder is None or jax.process_count() > 1):
        raise InputError("keep_pvalues needs a folder to write to, and one host. Give it as out.")
    home = Path() if isinstance(config, Mapping) else Path(config).parent
    tallies = [_Tally(study, place, rules, home, folder) for place in range(len(study.scenarios))]
    distinct("scenario", (tally.name for tally in tallies))
    _resume(tallies, folder)

    def save() -> float:
        if folder is not None:
            folder.save([tally.state() for tally in tallies], as_csv(_table(tallies)))  # type: ignore[arg-type]
        return time.monotonic()

    saved, total = save(), sum(tally.runs for tally in tallies)
    resumed = sum(tally.done for tally in tallies) / total
    try:
        with progress_bar("Simulating", progress, resumed) as advance:
            for tally in tallies:
                rounds = tally.experiment.rounds(
                    tally.done, tally.runs, lambda n: advance(n / total)
                )
                for done, counts in rounds:
                    tally.add(done, counts)
                    if time.monotonic() - saved > _SAVE_SECONDS:
                        saved = save()
    finally:
        save()
    table = _table(tallies)
    if folder is not None:
        from .plots import save_plots

        folder.finish()
        save_plots(table, study.alpha, folder.path)
    return table


class _Tally:
    """A scenario and its counts so far."""

    def __init__(
        self, study: Study, place: int, rules: Rules, home: Path, folder: Folder | None
    ) -> None:
        scenario = study.scenarios[place]
        self.name, self.runs = scenario.name or str(place + 1), scenario.runs or study.runs
        self.log = None
        if study.keep_pvalues and folder:
            self.log = Log(folder.path / f"pvalues-{place + 1}.csv")
        try:
            self.experiment = Experiment(
                Population.stated(scenario, scenario.sizes, home),
                [
                    one
                    for several in scenario.procedures or study.procedures
                    for one in several.each()
                ],
                scenario.effects or study.effects,
                study.alpha,
                (study.seed, place),
                rules=rules,
                keep=self._keep if self.log else None,
            )
            tests = self.experiment.tests
            if scenario.errors.kind == "function":
                notes = list(on_function(scenario.errors, scenario.sizes, scenario.responses))
                for note in notes if any(t.estimator.name == "mean" for t in tests) else ():
                    warnings.warn(note, AnalysisWarning, stacklevel=4)
            distinct("procedure", (test.name for test in tests if test.name))
        except InputError as error:
            raise InputError(f"In scenario {self.name!r}: {error}") from None
        shape = len(self.experiment.tests), len(self.experiment.effects), COUNTS
        self.progress: tuple[int, np.ndarray, int] = 0, np.zeros(shape, int), 0
        """The runs done, their counts, and the bytes of their p-values."""

    def add(self, done: int, counts: np.ndarray) -> None:
        """In one step, whenever Ctrl-C comes."""
        self.progress = done, self.counts + counts, self.log.length if self.log else 0

    def _keep(self, runs: range, found: list[np.ndarray]) -> None:
        assert self.log
        effects = self.experiment.effects
        for number, (test, pvalues) in enumerate(zip(self.experiment.tests, found, strict=True)):
            count = test.settings()["hypotheses"]  # equivalence has each twice
            labels = test.target.statements.labels[:count]
            run, effect, label = zip(*itertools.product(runs, effects, labels), strict=True)
            columns = {"procedure": number + 1, "name": test.label, "run": np.add(run, 1)}
            columns |= {"effect": effect, "hypothesis": label}
            pvalue = pvalues[:, :count].swapaxes(1, 2).ravel()
            self.log.append(as_csv(pd.DataFrame(columns | {"pvalue": pvalue})))  # type: ignore[arg-type]

    @property
    def done(self) -> int:
        return self.progress[0]

    @property
    def counts(self) -> np.ndarray:
        return self.progress[1]

    def rules(self) -> list[list[Any]]:
        return [
            [test.plans[0].rule.name, test.plans[0].rule.n_resamples]
            for test in self.experiment.tests
        ]

    def state(self) -> dict[str, Any]:
        state = {"runs": self.done, "rules": self.rules(), "counts": self.counts.tolist()}
        state |= {"pvalue_bytes": self.progress[2]} if self.log else {}
        return state | ({"errors": self.digest} if self.digest else {})

    @functools.cached_property
    def digest(self) -> str | None:
        """Of errors that come from outside the config: the real rows, or what a function gives."""
        population = self.experiment.population
        if population.errors.kind not in ("rows", "function"):
            return None
        rows = population.real_errors
        rows = np.concatenate(self.experiment.data(0).samples) if rows is None else rows
        return hashlib.sha256(rows.astype(np.float32).tobytes()).hexdigest()


def _resume(tallies: list[_Tally], folder: Folder | None) -> None:
    if folder is not None:
        for tally, stored in zip(tallies, folder.open(), strict=False):
            try:
                counts = pad(np.array(stored["counts"], int), COUNTS).reshape(tally.counts.shape)
                tally.progress = int(stored["runs"]), counts, int(stored.get("pvalue_bytes", 0))
                rules = stored["rules"]
            except (IndexError, KeyError, TypeError, ValueError):
                raise folder.damaged() from None
            most = max(counts[..., :EVENTS].max(), counts.max() / UNIT)
            if rules != tally.rules() or not 0 <= counts.min() <= most <= tally.done <= tally.runs:
                raise folder.damaged()
            if stored.get("errors") != tally.digest:
                raise InputError(
                    f"The errors of scenario {tally.name!r} have changed since this study began. "
                    "Restore their file or function, or choose another folder."
                )
    for tally in tallies:  # only the first host reads the folder
        if tally.log:
            tally.log.cut(tally.progress[2])
        tally.progress = (
            int(sum_over_hosts(np.array([tally.done]))[0]),
            sum_over_hosts(tally.counts),
            tally.progress[2],
        )


def rates(experiment: Experiment, counts: np.ndarray, runs: int) -> list[dict[str, Any]]:
    """One row per procedure, effect and measure that is defined."""
    rows = []
    for number, (test, of_test) in enumerate(zip(experiment.tests, counts, strict=True)):
        settings = {"procedure": number + 1, **test.settings()}
        for effect, measure in np.argwhere(
            test.target.defined()[:, : EVENTS if test.fwer else None]
        ):
            mean, error = rate(of_test[effect], measure, runs)
            rows.append(
                settings
                | {"effect": experiment.effects[effect], "measure": MEASURES[measure], "rate": mean}
                | {"standard_error": error, "runs": runs}
            )
    return rows


def _table(tallies: list[_Tally]) -> pd.DataFrame:
    rows = []
    for tally in (tally for tally in tallies if tally.done):
        for row in rates(tally.experiment, tally.counts, tally.done):
            test = tally.experiment.tests[row["procedure"] - 1]
            rows.append({"scenario": tally.name} | row)
            rows[-1] |= {"name": test.label, "alpha": test.procedure.alpha}
    table = pd.DataFrame(rows)
    return table.fillna({"error_rate": "fwer", "variance": "separate", "missing": "available"})
