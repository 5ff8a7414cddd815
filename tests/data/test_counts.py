"""`transform="log_cpm"` and `repeats="sum"`."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles

GENES = [f"g{j}" for j in range(60)]
DEPTHS = np.array([1, 2, 4, 1, 3, 2])
OPTIONS = {"transform": "log_cpm", "variance": "moderated", "per_response": True}


def table(noise=True):
    """The last ten genes have hardly any reads."""
    expected = np.outer(DEPTHS, np.append(np.arange(50) * 20 + 100, np.ones(10, int)))
    counts = np.random.default_rng(0).poisson(expected) if noise else expected
    return pd.DataFrame(counts, columns=GENES).assign(group=list("aaabbb"), donor=list("uvwxyz"))


def test_depth_is_taken_out_and_one_large_change_does_not_pass_for_depth():
    data = table(noise=False)
    data.loc[3:, "g0"] *= 500
    samples = load_samples(data, Roles("group", GENES, transform="log_cpm"))
    values, totals = np.concatenate(samples.arrays), data[GENES[:50]].sum(axis=1)
    depths = DEPTHS * np.exp(np.log(totals / DEPTHS).mean())
    expected = np.log2(1e6 * (data[GENES[:50]].div(depths, axis=0) + 2 / depths.mean()))
    np.testing.assert_allclose(values, expected)
    assert samples.rare == tuple(GENES[50:]) and np.ptp(values[:, 1:], axis=0).max() < 1e-9


def test_the_output_counts_what_was_left_out_and_names_the_base():
    result = qf.compare(table(), "group", GENES, error_rate="fdr", **OPTIONS)
    text = " ".join(repr(result).split())
    assert "10 of 60 responses" in text and "log₂ counts per million" in text
    assert "ratio" not in result.to_frame() and not result.warnings


def test_a_set_may_name_a_response_that_was_left_out():
    options = {"transform": "log_cpm", "variance": "pooled", "n_resamples": 199}
    sets = {"with": ["g1", "g2", "g55"], "without": ["g1", "g2"]}
    first, second = qf.compare(table(), "group", GENES, response_sets=sets, **options).statistic
    assert first == second


def test_a_donors_cells_are_added_up():
    whole = table()
    half = whole[GENES] // 2
    cells = pd.concat([whole.assign(**half), whole.assign(**(whole[GENES] - half))])
    summed = qf.compare(cells, "group", GENES, subject="donor", repeats="sum", **OPTIONS)
    np.testing.assert_allclose(
        summed.statistic, qf.compare(whole, "group", GENES, **OPTIONS).statistic
    )
    assert "12 rows used, added up to 6 subjects" in str(summed)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x - 5, {}, "holds -"),
        (np.log1p, {}, "seem to be normalised"),
        (lambda x: 1e6 * x.div(x.sum(axis=1), axis=0), {}, "seem to be normalised"),
        (lambda x: x.mask(x == x.g0[0]), {"missing": "available"}, "holds a gap"),
        (np.log1p, {"subject": "donor", "repeats": "sum"}, "adds up counts"),
        (lambda x: x, {"scale": "ratio"}, "log₂ fold changes"),
    ],
)
def test_values_that_are_no_counts_are_refused(change, options, message):
    data = table()
    with pytest.raises(qf.InputError, match=message):
        qf.compare(data.assign(**change(data[GENES])), "group", GENES, **OPTIONS, **options)


def test_raw_counts_and_zeros_point_to_it():
    options = {"groups": "group", "responses": GENES, "variance": "pooled", "n_resamples": 199}
    assert any("transform='log_cpm'" in note for note in qf.compare(table(), **options).warnings)
    with pytest.raises(qf.InputError, match="transform='log_cpm'"):
        qf.compare(table(), **options, transform="log")


@pytest.mark.parametrize("chosen", [GENES[:2], GENES[20:]])
def test_chosen_genes_keep_the_depths_of_the_whole_table(chosen):
    data = table().set_index("donor")
    data.loc[data.group == "b", chosen[:15]] *= 4
    sheet = data.group.reset_index()
    options = {"groups": "group", "sample_sheet": sheet, "transform": "log_cpm"}
    whole, some = (
        load_samples(data[GENES].T, Roles(responses=x, **options)) for x in (None, chosen)
    )
    columns = [whole.responses.index(name) for name in some.responses]
    np.testing.assert_allclose(np.vstack(some.arrays), np.vstack(whole.arrays)[:, columns])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (table(), {"responses": GENES[:25]}, "rest on the 25 responses that you chose"),
        (table().assign(age=[31, 45, 38, 52, 60, 49]), {}, "'age' is taken for a count"),
        (
            table().assign(**table()[GENES].floordiv([1, 1, 1, 50, 1, 1], axis=0)),
            {},
            "A sample of group 'b' has only",
        ),
    ],
)
def test_what_spoils_the_depths_draws_a_warning(data, options, message):
    samples = load_samples(data, Roles("group", transform="log_cpm", **options))
    assert [message in note for note in samples.warnings] == [True]


def test_sums_of_unequal_numbers_of_rows_draw_a_warning_and_gaps_are_refused():
    rows = pd.DataFrame({"id": np.repeat(range(6), 2), "g": np.repeat(["a", "b"], 6), "y": 3.0})
    options = {"groups": "g", "subject": "id", "repeats": "sum"}
    assert not load_samples(rows, Roles(**options)).warnings
    assert "sums are of 1 to 2 rows" in load_samples(rows[1:], Roles(**options)).warnings[0]
    with pytest.raises(qf.InputError, match="cannot add up a gap"):
        load_samples(rows.assign(y=rows.y.shift()), Roles(**options, missing="available"))
