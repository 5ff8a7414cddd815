import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from qfmct_jax.engine import cipher, random

KEY = random.seed_key(0)
INDEX = np.arange(400_000, dtype=np.uint32)


def test_the_cipher_is_jaxs():
    counters = np.random.default_rng(0).integers(0, 2**32, 200, np.uint32)
    key = np.array([123456789, 987654321], np.uint32)
    ours = cipher.threefry(key[:, None], counters[:100], counters[100:])
    np.testing.assert_array_equal(np.concatenate(ours), threefry_2x32(key, counters))


def test_normals_are_normal_and_independent_across_slots_groups_and_replicates():
    draws = np.concatenate([random.normal(key, 3, INDEX) for key in random.group_keys(KEY, 2)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-4
    beyond = int((np.abs(draws) > 4).sum())
    assert stats.binomtest(beyond, draws.size, 2 * stats.norm.sf(4)).pvalue > 1e-4
    series = np.vstack([draws, draws**2, np.roll(draws[0], 1)])
    assert np.abs(np.corrcoef(series) - np.eye(len(series))).max() < 5 / np.sqrt(len(INDEX))


def test_normals_are_box_and_mullers_to_float32():
    words = cipher.threefry(KEY[:, None], np.arange(5, dtype=np.uint32)[:, None], INDEX)
    first, second = (((word >> 1).astype("f") + 0.5).astype(float) / 2**31 for word in words)
    exact = np.sqrt(-2 * np.log(first)) * np.sin(np.pi * (second - 0.5))
    np.testing.assert_allclose(random.normal(KEY, 5, INDEX), exact, atol=3e-6)


def test_chi_is_exact_from_one_to_ten_million_degrees_of_freedom():
    freedom = np.array([1, 2, 3, 4, 7, 19, 39, 1e3, 1e5, 1e7, 2])
    with jax.enable_x64(True):
        draws = np.asarray(jax.jit(random.chi)(KEY, freedom, INDEX))
    for row, count in zip(draws, freedom, strict=True):
        assert stats.kstest(row, stats.chi(count).cdf).pvalue > 1e-4 / len(freedom)
        low = int((row < stats.chi(count).ppf(1e-3)).sum())
        assert stats.binomtest(low, len(row), 1e-3).pvalue > 1e-4 / len(freedom)


def test_a_chi_variate_depends_on_its_address_alone():
    freedom = np.arange(19, 0, -1, dtype=np.float32)
    many, few = (jax.jit(random.chi)(KEY, freedom[:n], INDEX[:5000]) for n in (19, 5))
    np.testing.assert_allclose(many[:5], few, rtol=1e-6)
    assert np.abs(np.corrcoef(many) - np.eye(19)).max() < 5 / np.sqrt(5000)


@pytest.mark.parametrize(("size", "width", "largest"), [(7, 9, 600), (150, 200, 500), (9, 9, 40)])
def test_a_small_groups_counts_do_not_depend_on_its_padding(size, width, largest):
    counts, size = jax.jit(random.counts, static_argnums=(2, 4)), np.float32(size)
    narrow, whole = (counts(KEY, size, own, INDEX[:16], largest) for own in (width, largest))
    np.testing.assert_array_equal(narrow, whole[:width])


def test_signs_are_fair_and_independent():
    draws = np.asarray(random.signs(KEY, 40, INDEX, np.dtype("float32")), float)
    assert set(np.unique(draws)) == {-1, 1}
    assert np.abs(draws.mean(1)).max() == pytest.approx(0, abs=5 / np.sqrt(len(INDEX)))
    assert np.abs(draws @ draws.T / len(INDEX) - np.eye(40)).max() < 5.5 / np.sqrt(len(INDEX))
