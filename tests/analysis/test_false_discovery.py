"""`error_rate="fdr"`, against its definition and SciPy's adjustment."""

import tracemalloc

import numpy as np
import pytest
from helpers import groups
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.engine.rules import FalseDiscovery
from qfmct_jax.engine.rules.pooling import Pool
from qfmct_jax.presentation import methods
from qfmct_jax.studies.config import Procedures, Scenario
from qfmct_jax.studies.experiment import Experiment
from qfmct_jax.studies.population import Population

DATA = groups((9, 12), 30, shift=np.repeat([5.0, 0], [12, 18]))
FDR = {"per_response": True, "error_rate": "fdr", "resampling": "parametric", "n_resamples": 999}


def defined(observed, replicates):
    pool = np.append(replicates, observed)
    return stats.false_discovery_control([(pool >= value).mean() for value in observed])


@pytest.mark.parametrize(
    "options",
    [{}, {"resampling": "wild", "batch_size": 16}, {"alternative": "greater"}, {"alpha": 0.2}],
)
def test_it_is_benjamini_and_hochbergs_rule_on_the_pool(options):
    result = qf.compare(DATA, **FDR | options)
    replicates, found = result.replicates(), result.reject.sum()
    np.testing.assert_allclose(result.pvalue, defined(result.statistic, replicates), rtol=1e-12)
    np.testing.assert_allclose(result.pvalue, stats.false_discovery_control(result.pvalue_raw))
    table = result.to_frame()
    assert 5 < found < 30
    assert (result.reject == (result.statistic > result.critical_value)).all()
    assert (result.reject == ((table.lower > 0) | (table.upper < 0))).all()
    pool = np.sort(np.append(replicates, result.statistic))[::-1]
    exact = pool[round(found * result.alpha * 1000)]
    assert exact <= result.critical_value[0] <= exact * 2 ** (1 / 512)


@pytest.mark.parametrize("shift", [0, 2, 50])
def test_ties_and_chunks_change_nothing(shift):
    rng, rule = np.random.default_rng(shift), FalseDiscovery(0.1, 57)
    replicates, observed = rng.integers(-3, 9, (20, 57)) / 2, rng.integers(-3, 9, 20) / 2 + shift
    pool = Pool(observed, 57)
    for rows in (replicates[:7], replicates[7:]):
        for first in range(0, 57, 16):
            pool.add(rows[:, first : first + 16], first)
    found = rule.conclude(observed, [pool], np.zeros(20, int))
    np.testing.assert_allclose(found.pvalue, defined(observed, replicates))
    assert (found.reject == (observed > found.critical_value)).all()
    assert (found.pvalue == rule.pvalues(observed[None], replicates, np.zeros(20, int))).all()


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    results = [qf.compare(DATA, **FDR, seed=seed) for seed in range(60)]
    pvalues, errors = (
        np.array([getattr(r, x) for r in results]) for x in ("pvalue", "pvalue_error")
    )
    middle = (pvalues.mean(0) > 0.01) & (pvalues.mean(0) < 0.9)
    ratios = np.sqrt((errors**2).mean(0) / pvalues.var(0, ddof=1))[middle]
    assert middle.sum() > 5 and abs(np.median(ratios) - 1) < 4 / np.sqrt(2 * 60)


def test_nothing_is_held_for_each_replicate():
    options = FDR | {"n_resamples": 2 * 10**6, "dtype": "float64", "max_memory": 0.05}
    data = [x[:, :1] for x in DATA]
    with pytest.raises(qf.InputError, match="max_memory"):
        qf.compare(data, **options | {"error_rate": "fwer"})
    qf.compare(data, **options)
    tracemalloc.start()
    qf.compare(data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * options["n_resamples"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stepdown": True}, "stepdown is for the family-wise error"),
        ({"calibration": "max"}, "Leave out calibration"),
        ({"calibration": "benjamini_hochberg", "error_rate": "fwer"}, "change error_rate"),
        ({"error_rate": "BH"}, "error_rate 'BH'"),
    ],
)
def test_options_that_make_no_sense_with_it_are_refused(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare(DATA, **FDR | options)


def test_every_output_says_what_is_held(tmp_path):
    result = qf.compare(DATA, **FDR)
    result.report(tmp_path / "page.html")
    figures = [result.plot(tmp_path / "x.svg", kind=kind) for kind in ("forest", "volcano")]
    drawn = [
        " ".join(t.get_text() for t in f.findobj(lambda x: hasattr(x, "get_text"))) for f in figures
    ]
    for text in (
        repr(result),
        methods.paragraph(result._findings),
        (tmp_path / "page.html").read_text(),
    ):
        assert "false discovery rate" in " ".join(text.split())
        assert (
            "family-wise" not in text and "imultaneous at" not in text and "any false" not in text
        )
    assert all("FDR-adjusted" in text and "imultaneous" not in text for text in drawn)
    assert len(methods.references(methods.paragraph(result._findings))) == 3
    assert (qf.compare(DATA, **result.settings).pvalue == result.pvalue).all()


@pytest.mark.slow
def test_studies_and_planning_measure_it_as_compare_decides():
    model = {"responses": 30, "shift": {"responses": list(range(1, 13))}}
    procedure = Procedures(**FDR)
    population = Population.stated(Scenario(sizes=[9, 12], **model), [9, 12])
    experiment, shares = Experiment(population, list(procedure.each()), [1.5], 0.2, (0, 0)), []
    for run in range(20):
        (first, second), seed, *_ = experiment.data(run)
        data = [first, second + 1.5 * (np.arange(30) < 12)]
        reject = qf.compare(data, **FDR, alpha=0.2, seed=seed).reject
        shares.append([reject[:12].mean(), reject[12:].sum() / max(reject.sum(), 1)])
    table = qf.power([9, 12], scenario=model, effect=1.5, runs=20, alpha=0.2, **FDR)
    rows = table.set_index("measure").loc[["share", "fdr"]]
    np.testing.assert_allclose(rows.rate, np.mean(shares, 0), atol=1e-6)
    np.testing.assert_allclose(rows.standard_error, np.std(shares, 0) / 20**0.5, atol=1e-6)
    assert rows.rate.min() > 0 and "false discovery rate of 20%" in table.attrs["summary"]
