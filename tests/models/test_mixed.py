"""The mixed model for repeated measures."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimated, published, shared

import qfmct_jax as qf
from qfmct_jax.presentation import methods

REFERENCE = published("mmrm.csv").fillna({"covariates": ""})
VISITS = ["v1", "v2", "v3"]


def trial(seed=0, n=60):
    """Those with high values leave."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 4)) + 1.5 * rng.normal(size=(n, 1))
    values[values[:, 1] > 1.5, 2:] = np.nan
    values[values[:, 2] > 1, 3] = np.nan
    return pd.DataFrame(values, columns=["v0", *VISITS]).assign(arm=np.arange(n) % 2, id=range(n))


def model(data, **options):
    return estimated(data, "arm", **{"occasions": VISITS, "missing": "model"} | options)[:2]


@pytest.mark.parametrize("rows", [rows for _, rows in REFERENCE.groupby(["data", "covariates"])])
def test_estimates_and_errors_against_mmrm(rows):
    first, means = rows.iloc[0], rows[rows.quantity == "mean"]
    design = {"occasions": list(rows.response.unique()), "order": list(means.term.unique())}
    design |= {"covariates": first.covariates.split(), "missing": "model"}
    value, v, _ = estimated(shared(first.data), first.group, **design)
    matrix = np.vstack([np.kron([-1, 1], np.eye(4)), np.eye(8)])
    rows = pd.concat([rows[rows.quantity == "contrast"], means])
    np.testing.assert_allclose(matrix @ value.ravel(), rows.estimate, 1e-5)
    np.testing.assert_allclose(np.diag(matrix @ v @ matrix.T) ** 0.5, rows.se_cr2, 1e-5)


def test_under_dropout_the_last_mean_is_the_regression_estimator():
    data = trial()
    done = data.dropna(subset="v2")
    design = np.column_stack([done.arm == 0, done.arm == 1, done.v1])
    *levels, slope = np.linalg.lstsq(design, done.v2)[0]
    # REML and ML differ in the slope by a share of order 1/n.
    value = model(data, occasions=["v1", "v2"])[0]
    expected = levels + slope * data.groupby("arm").v1.mean()
    assert np.abs(value[:, 1] - expected).max() < 0.05 * np.abs(done.v2.mean() - expected).min()


def test_each_response_has_its_own_model_in_long_data_too():
    first, second = trial(), trial(1)
    both = (x.melt(["arm", "id"], var_name="visit") for x in (first, second))
    long = next(both).assign(other=1e6 + 1e-3 * next(both).value).sample(frac=1, random_state=0)
    roles = {"subject": "id", "within": "visit", "baseline": "v0", "missing": "model"}
    value, v, _ = estimated(long, "arm", ["value", "other"], **roles)
    for j, (data, unit) in enumerate([(first, 1), (second, 1e-3)]):
        alone, own = model(data, occasions=["v0", *VISITS], baseline="v0")
        np.testing.assert_allclose((value[:, j::2] - 1e6 * j) / unit, alone, atol=1e-5)
        np.testing.assert_allclose(v[j::2, j::2] / unit**2, own, atol=1e-6)


def test_without_gaps_nothing_changes():
    data = trial().dropna()
    for ours, plain in zip(model(data), model(data, missing="raise"), strict=True):
        np.testing.assert_array_equal(ours, plain)


def test_the_dropout_warning_points_to_it_and_it_states_its_assumption():
    options = {"occasions": VISITS, "per_response": True}
    with pytest.warns(qf.AnalysisWarning, match="Use missing='model'"):
        qf.compare(trial(), "arm", missing="available", **options)
    result = qf.compare(trial(), "arm", missing="model", **options)
    assert not result.warnings
    for text in (" ".join(str(result).split()), methods.paragraph(result._findings)):
        assert "missing at random" in text and "completely" not in text


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(v1=x.v1.where(x.v3.isna())), {}, "No subject has both 'v1' and 'v3'"),
        (lambda x: x.assign(v3=x.v1 + x.v2), {}, "did not converge.*'v3'"),
        (lambda x: x.assign(v3=x.v3.where(x.v3.notna().cumsum() < 5)), {}, "the 4 subjects.*'v3'"),
        (lambda x: x, {"occasions": None, "responses": VISITS}, "option occasions"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, options, message):
    with pytest.raises(qf.InputError, match=message):
        model(change(trial()), **options)


def test_the_freedom_is_that_of_the_thinnest_visit_less_the_slopes_on_the_others():
    data = trial()
    options = {"occasions": VISITS, "missing": "model", "resampling": "parametric"}
    sizes = qf.compare(data, "arm", **options)._findings.job.moments.sizes
    assert sizes.tolist() == (data.groupby("arm").v3.count() - 2).tolist()
