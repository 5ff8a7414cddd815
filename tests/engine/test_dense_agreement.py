"""Every fast path against the dense formulas: observed values, and replicates draw for draw."""

import itertools

import jax
import numpy as np
import pytest
import reference
from helpers import SCHEMES, STATISTICS, Ridge, drawn, frame, groups, ridge
from scipy import stats
from scipy.linalg import block_diag

import qfmct_jax as qf
from qfmct_jax.engine.random import group_keys, seed_key
from qfmct_jax.kernels.variates import Streams
from qfmct_jax.models.base import Mean
from qfmct_jax.policy.procedure import SCHEMES as SCHEME_OBJECTS


def own_blocks(a, d):
    """Unequal sizes, a rank-deficient block, and right-hand sides."""
    rng = np.random.default_rng(5)
    full, thin = rng.standard_normal((2, a * d)), rng.standard_normal((2, a * d))
    deficient = np.vstack([thin, thin.sum(0)])
    blocks = [full, np.eye(a * d)[:1], deficient]
    return blocks, [np.array([0.3, -1]), np.array([0.5]), deficient @ rng.standard_normal(a * d)]


def family(name, a, d):
    """The options of `compare`, the dense blocks, and their right-hand sides."""
    if name == "own":
        blocks, rhs = own_blocks(a, d)
        return {"hypothesis": qf.Hypotheses.from_matrices(blocks, rhs)}, blocks, rhs
    if name.endswith("halves"):
        halves = np.split(np.arange(d), 2)
        sets = {f"set {i}": [f"y{j + 1}" for j in half] for i, half in enumerate(halves)}
        between = reference.blocks("pairs" if name == "halves" else "global", a, 1)
        blocks = [np.kron(k, np.eye(d)[half]) for k in between for half in halves]
        hypothesis = "pairs" if name == "halves" else "components"
        return {"hypothesis": hypothesis, "response_sets": sets}, blocks, None
    if name == "per_response":
        return {"per_response": True}, reference.blocks("pairs", a, d, True), None
    return {"hypothesis": name}, reference.blocks(name, a, d), None


def singular():
    data = groups((8, 9, 7), 2)
    return [np.column_stack([x, x.sum(1)]) for x in data]


def partly_constant():
    data = groups((8, 9, 7), 3)
    data[0][:, 0], data[1][:, 0], data[2][:, 1] = 0.1, 0.7, 2.0
    return data


DATA = {
    "plain": lambda: groups((8, 9, 7), 3),
    "singular": singular,
    "partly constant": partly_constant,
    "d > n": lambda: groups((3, 4, 2), 14),
    "long axes": lambda: groups((20, 18), 14),
    "large sets": lambda: groups((16, 18, 15), 26),
    "large matrices": lambda: groups((45, 40), 34),
    "unequal ranks": lambda: groups((45, 9), 35),
    "very wide": lambda: groups((5, 4, 6), 70),
    "many responses": lambda: groups((5, 4, 6), 24),
    "many groups": lambda: groups((4,) * 14, 2),
    "one large group": lambda: groups((9, 600, 7, 70), 3),
    "discrete": lambda: [np.round(x / 2) for x in groups((8, 9, 7), 3)],
}
FAMILIES = ["pairs", "components", "global", "per_response", "own"]


def engine_noise(scheme, moments, count=24):
    """A scheme's random numbers, by group, slot and replicate."""
    sizes, rank = tuple(moments.sizes.tolist()), moments.factor.shape[-1]
    if scheme.name == "parametric":
        return drawn("normal", sizes, rank * (rank + 1) // 2, count), drawn(
            "chi", sizes, rank, count
        )
    if scheme.name == "wild_mammen":
        golden = (1 + 5**0.5) / 2
        return np.where(drawn("uniform", sizes, rank, count) <= golden / 5**0.5, 1 - golden, golden)
    if scheme.name == "wild_normal":
        # The kernels' sine differs in the last bit, which a nearly singular replicate magnifies.
        keys, numbers = group_keys(seed_key(0), len(sizes)), np.arange(count, dtype=np.uint32)
        normal = jax.jit(Streams.normal, static_argnums=1)
        weights = np.array([normal(Streams(key, numbers), rank) for key in keys], float)
        np.testing.assert_allclose(weights, drawn("normal", sizes, rank, count), rtol=1e-6)
        return weights
    method = {"wild": "signs", "bootstrap": "counts"}.get(scheme.name, "normal")
    return drawn(method, sizes, rank, count)


def bartlett(noise, group, replicate):
    """The normals of the mean, and the triangle."""
    normals, diagonal = (x[group, :, replicate] for x in noise)
    triangle = np.zeros(2 * [len(diagonal)])
    triangle[np.tril_indices(len(triangle))] = normals
    z = np.diag(triangle).copy()
    np.fill_diagonal(triangle, diagonal)
    return z, triangle


def engine_moments(data, scheme_name, count):
    """The means and covariances that the engine's own noise stands for, made the long way."""
    scheme = SCHEME_OBJECTS[scheme_name]
    moments = Mean().evaluate(data).moments(scheme.by_subject)
    noise = engine_noise(scheme, moments, count)
    for b in range(count):
        if scheme_name.startswith("wild"):
            yield reference.moments(
                [w[: len(x), [b]] * (x - x.mean(0)) for w, x in zip(noise, data, strict=True)]
            )
            continue
        if scheme_name == "bootstrap":
            yield reference.bootstrap_moments(
                [
                    np.repeat(np.arange(len(x)), counts[: len(x), b].astype(int))
                    for counts, x in zip(noise, data, strict=True)
                ],
                data,
            )
            continue
        means, covariances = [], []
        for i, factor in enumerate(moments.factor):
            if scheme_name == "monte_carlo":
                z, root = noise[i, :, b], factor
            else:
                z, triangle = bartlett(noise, i, b)
                root = factor @ triangle / np.sqrt(len(data[i]) - 1)
            means.append(factor @ z)
            covariances.append(root @ root.T)
        yield np.concatenate(means), block_diag(*covariances)


def check(data, family_name, statistic, scheme):
    options, blocks, rhs = family(family_name, len(data), data[0].shape[1])
    own, dense = (Ridge(), ridge) if statistic == "own" else (statistic, statistic)
    result = qf.compare(data, statistic=own, resampling=scheme, n_resamples=24, **options)
    agree(result, data, blocks, rhs, dense, scheme)


def agree(result, data, blocks, rhs, dense, scheme):
    expected = reference.observed(dense, blocks, data, rhs)
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-9, atol=1e-12)
    expected = [
        [reference.statistic(dense, c, mean, v) for c in blocks]
        for mean, v in engine_moments(data, scheme, 24)
    ]
    # The noise is float32, and two compilations of it may round differently.
    np.testing.assert_allclose(result.replicates().T, expected, rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("statistic", [*STATISTICS, "own"])
@pytest.mark.parametrize("family_name", FAMILIES)
def test_every_statistic_and_family(family_name, statistic):
    for name in ("plain", "singular", "partly constant"):
        check(DATA[name](), family_name, statistic, "parametric")


@pytest.mark.parametrize(
    ("scheme", "statistic"),
    [
        *itertools.product(["monte_carlo", "wild", "bootstrap"], [*STATISTICS, "own"]),
        # These two share all their code but the weights.
        ("wild_normal", "ats"),
        ("wild_normal", "mats"),
        ("wild_mammen", "wts"),
    ],
)
def test_every_statistic_and_scheme(scheme, statistic):
    family_name = FAMILIES[(SCHEMES.index(scheme) + [*STATISTICS, "own"].index(statistic)) % 5]
    for name in ("plain", "singular", "partly constant", "discrete"):
        check(DATA[name](), family_name, statistic, scheme)


@pytest.mark.parametrize(
    ("data", "family_name", "statistic", "scheme"),
    [
        ("d > n", "pairs", "ats", "parametric"),
        ("d > n", "pairs", "wts", "parametric"),
        ("d > n", "pairs", "wts", "wild"),
        ("d > n", "pairs", "mats", "parametric"),
        ("d > n", "pairs", "mats", "wild"),
        ("d > n", "global", "ats", "wild_mammen"),
        ("d > n", "global", "wts", "monte_carlo"),
        ("d > n", "global", "mats", "parametric"),
        ("d > n", "components", "ats", "parametric"),
        ("d > n", "components", "wts", "wild"),
        ("d > n", "pairs", "mats", "bootstrap"),
        ("very wide", "pairs", "mats", "parametric"),
        ("very wide", "pairs", "mats", "bootstrap"),
        ("very wide", "global", "mats", "wild"),
        ("very wide", "global", "mats", "monte_carlo"),
        ("long axes", "pairs", "ats", "bootstrap"),
        ("long axes", "pairs", "ats", "parametric"),
        ("long axes", "pairs", "wts", "parametric"),
        ("long axes", "pairs", "mats", "wild_normal"),
        ("large sets", "halves", "ats", "parametric"),
        ("large sets", "global halves", "ats", "wild"),
        ("large matrices", "pairs", "wts", "parametric"),
        ("unequal ranks", "components", "ats", "parametric"),
        ("unequal ranks", "pairs", "mats", "parametric"),
        ("many responses", "per_response", "ats", "parametric"),
        ("one large group", "pairs", "mats", "wild"),
        ("one large group", "pairs", "ats", "bootstrap"),
        ("one large group", "components", "ats", "wild_mammen"),
        ("many groups", "components", "wts", "parametric"),
        ("many groups", "global", "ats", "wild"),
        ("many groups", "global", "mats", "parametric"),
    ],
)
def test_paths_for_large_shapes(data, family_name, statistic, scheme):
    check(DATA[data](), family_name, statistic, scheme)


@pytest.mark.parametrize("shift", [0, 1], ids=["within the range", "outside it"])
def test_a_singular_wts_of_middling_order(shift):
    data = [np.insert(x, 5, x[:, :3].sum(1), 1) for x in groups((20, 18), 13)]
    data[0][:, 5] += shift
    check(data, "pairs", "wts", "parametric")


@pytest.mark.parametrize("scheme", ["parametric", "bootstrap"])  # which loses rank as it goes
def test_a_singular_wts_of_large_order(scheme):
    data = [np.insert(x, 5, x[:, :3].sum(1), 1) for x in groups((28, 27), 33)]
    for shift, constant in ((0, False), (1, True)):
        data[0][:, 5] += shift
        for x in data * constant:
            x[:, 9] = 2
        check(data, "pairs", "wts", scheme)


def test_the_mats_on_an_interaction_with_many_responses():
    data, d = groups((4, 4, 4), 3 * 13), 13
    occasions = {f"r{j}": [f"y{j + 1 + d * t}" for t in range(3)] for j in range(d)}
    options = {"hypothesis": "effects", "statistic": "mats", "resampling": "parametric"}
    result = qf.compare(frame(data), "group", occasions=occasions, n_resamples=24, **options)
    sides = reference.centring(3), np.full((1, 3), 1 / 3)
    blocks = [np.kron(np.kron(sides[i], sides[j]), np.eye(d)) for i, j in [(0, 1), (1, 0), (0, 0)]]
    agree(result, data, blocks, None, "mats", "parametric")


@pytest.mark.parametrize(("d", "units"), [(2, 1), (2, [0, 1, 0, 1, 1, 1]), (20, 1)])
def test_the_mats_on_repeated_measures(d, units):
    data = [x * units for x in groups((4, 4) if d > 2 else (9, 8), 3 * d)]
    occasions = {f"r{j}": [f"y{j + 1 + d * t}" for t in range(3)] for j in range(d)}
    options = {"factor": "occasion", "hypothesis": "global", "resampling": "parametric"}
    result = qf.compare(
        frame(data), "group", occasions=occasions, statistic="mats", n_resamples=24, **options
    )
    block = np.kron(np.kron(np.full((1, 2), 0.5), reference.centring(3)), np.eye(d))
    agree(result, data, [block], None, "mats", "parametric")


def test_an_effect_of_several_contrasts_on_many_responses():
    data = groups((16, 18, 15, 17, 16, 15), 13)
    table = frame(data).drop(columns="group")
    cells = np.repeat(np.arange(6), [len(x) for x in data])
    table["row"], table["column"] = np.divmod(cells, 3)
    result = qf.compare(table, ["row", "column"], hypothesis="effects", n_resamples=24)
    sides = [(reference.centring(n), np.full((1, n), 1 / n)) for n in (2, 3)]
    blocks = [
        np.kron(np.kron(sides[0][i], sides[1][j]), np.eye(13)) for i, j in [(0, 1), (1, 0), (0, 0)]
    ]
    agree(result, data, blocks, None, "ats", "parametric")


@pytest.mark.exhaustive
@pytest.mark.parametrize("data", ["plain", "d > n", "long axes", "many groups"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("statistic", [*STATISTICS, "own"])
@pytest.mark.parametrize("family_name", FAMILIES)
def test_all_combinations(family_name, statistic, scheme, data):
    check(DATA[data](), family_name, statistic, scheme)


@pytest.mark.parametrize(
    ("data", "family_name", "statistic", "scheme"),
    [
        *(("plain", "pairs", "ats", scheme) for scheme in SCHEMES),
        ("plain", "pairs", "wts", "parametric"),
        ("plain", "components", "mats", "parametric"),
        ("singular", "own", "wts", "parametric"),
        ("d > n", "pairs", "ats", "parametric"),
        ("d > n", "components", "ats", "parametric"),
    ],
)
@pytest.mark.simulation
def test_replicates_have_the_law_of_raw_resampling(data, family_name, statistic, scheme):
    data = DATA[data]()
    options, blocks, _ = family(family_name, len(data), data[0].shape[1])
    ours = qf.compare(
        data, statistic=statistic, resampling=scheme, n_resamples=40_000, **options
    ).replicates()
    theirs = reference.replicates(statistic, blocks, data, scheme, 2500, np.random.default_rng(0))

    def views(q):
        return [*q, q.max(0), q.min(0), q.sum(0), q[0] - q[1]]

    pvalues = [
        stats.ks_2samp(a, b, method="asymp").pvalue
        for a, b in zip(views(ours), views(theirs), strict=True)
    ]
    assert min(pvalues) > 1e-4 / len(pvalues)


def test_wts_of_two_groups_and_one_response_is_welch_squared():
    first, second = (x[:, 0] for x in groups((9, 14), 1))
    welch = stats.ttest_ind(first, second, equal_var=False).statistic
    result = qf.compare([first, second], statistic="wts")
    assert result.quadratic_form[0] == pytest.approx(welch**2, rel=1e-12)


def test_one_group_against_a_stated_mean_is_hotellings_test():
    (x,) = groups((12,), 3, shift=0.4)
    hypothesis = qf.Hypotheses.from_matrices([np.eye(3)], [[0.1, 0, -0.1]])
    result = qf.compare([x], hypothesis=hypothesis, statistic="wts", n_resamples=200_000)
    exact = stats.f.sf(result.quadratic_form[0] * 9 / (3 * 11), 3, 9)
    assert abs(result.pvalue[0] - exact) < 4 * np.sqrt(exact * (1 - exact) / 200_000)
