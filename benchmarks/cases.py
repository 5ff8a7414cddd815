"""The benchmark cases and their data."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Case(NamedTuple):
    sizes: tuple[int, ...]
    responses: int
    n_resamples: int
    options: dict = {}
    layout: str = "arrays"

    def data(self):
        """Correlated normal responses, unequal variances, and one group that is shifted."""
        rng, groups = np.random.default_rng(0), []
        for i, n in enumerate(self.sizes):
            noise = rng.standard_normal((n, self.responses)) + 0.7 * rng.standard_normal((n, 1))
            groups.append(noise * (1 + i / len(self.sizes)) + (i == len(self.sizes) - 1))
        if self.layout == "total":
            return [np.column_stack([x[:, 1:], x[:, 1:].sum(1)]) for x in groups]
        return groups if self.layout == "arrays" else self._frame(groups, rng)

    def independent(self):
        """Independent responses, of which one in a hundred differs in the last group."""
        rng = np.random.default_rng(0)
        groups = [rng.standard_normal((n, self.responses)) for n in self.sizes]
        groups[-1][:, ::100] += 1.5
        return groups

    def _frame(self, groups, rng):
        values = np.concatenate(groups)
        if self.layout == "gaps":
            values[::3, self.responses // 2 :] = np.nan
        if self.layout == "scattered gaps":
            values[rng.random(values.shape) < 0.2] = np.nan
        frame = pd.DataFrame(values, columns=[f"y{j}" for j in range(self.responses)])
        frame["group"] = np.repeat([f"g{i}" for i in range(len(groups))], self.sizes)
        if "clusters" in self.layout:
            frame["cluster"] = np.arange(len(frame)) // 100_000
        return frame.assign(
            **{name: rng.normal(size=len(frame)) for name in ("age", "size") if name in self.layout}
        )

    def operations(self):
        """Of a parametric job, if no triangular or symmetric product wasted any."""
        groups, d, rank = len(self.sizes), self.responses, min(self.responses, max(self.sizes) - 1)
        each = groups * d * rank * (rank + 3)
        if self.arguments()["hypothesis"] == "pairs":
            pair = {"ats": d * d, "mats": 2 * d * d, "wts": d**3 / 3 + 2 * d * d}
            each += groups * d * (d + 1) * rank
            each += groups * (groups - 1) / 2 * (3 * d + pair[self.options.get("statistic", "ats")])
        return each * self.n_resamples

    def arguments(self):
        defaults = {"hypothesis": "pairs", "calibration": "balanced", "resampling": "parametric"}
        return defaults | {"n_resamples": self.n_resamples} | self.options


FOUR = (40, 40, 20, 20)
BY_COMPONENT = {"hypothesis": "components", "calibration": "max"}

SPEED = {
    "large-b": Case(FOUR, 4, 10**6),
    "large-b-wts": Case(FOUR, 4, 10**6, {"statistic": "wts"}),
    "large-b-mats": Case(FOUR, 4, 10**6, {"statistic": "mats"}),
    "large-b-wild": Case(FOUR, 4, 10**6, {"resampling": "wild"}),
    "large-b-permutation": Case(FOUR, 4, 10**6, {"resampling": "permutation"}),
    "large-b-rescaled": Case(FOUR, 4, 10**6, {"resampling": "rescaled_permutation"}),
    "many-groups": Case((20,) * 30, 5, 10**5),
    "high-dim": Case((20,) * 3, 2000, 10**4, BY_COMPONENT),
    "everyday": Case((12, 27, 20), 6, 5000),
}

# Large matrices, where NumPy is at its best.
LARGE = {
    "30 groups, d = 30": Case((20,) * 30, 30, 2000),
    "30 groups, d = 10, WTS": Case((20,) * 30, 10, 2000, {"statistic": "wts"}),
    "30 groups, d = 40, MATS": Case((20,) * 30, 40, 500, {"statistic": "mats"}),
    "2,000 components, n = 200": Case((200,) * 3, 2000, 1000, BY_COMPONENT),
}

WIDE = {
    "100, 100,000, 1,000": Case((50, 50), 100_000, 1000),
    "40, 20,000, 5,000": Case((20, 20), 20_000, 5000),
    "the same, in groups of 28 and 12": Case((28, 12), 20_000, 5000),
}
ON_WIDE = {
    "the default": {},
    **{
        f"`{name}`": {"resampling": name}
        for name in ("wild", "permutation", "rescaled_permutation", "bootstrap")
    },
    "`permutation` with `max`": {"resampling": "permutation", "calibration": "max"},
    "`rotation`, pooled": {"resampling": "rotation", "variance": "pooled"},
    "step-down": {"stepdown": True},
    "the FDR": {"error_rate": "fdr"},
}

# A function of `loops.py`, and the same test.
_MAX_T = {"per_response": True, "calibration": "max"}
_DEALT = _MAX_T | {"resampling": "permutation"}
LOOPS = {
    "Permutation with a pooled variance: 60 groups, 4,000 rows, one response": (
        "pooled_permutation",
        Case((67,) * 40 + (66,) * 20, 1, 10**4, _DEALT | {"variance": "pooled"}),
    ),
    "Bootstrap: 130 groups of 10 to 900, one response": (
        "bootstrap",
        Case(
            tuple(np.geomspace(10, 900, 130).astype(int)),
            1,
            10**4,
            _MAX_T | {"resampling": "bootstrap"},
        ),
    ),
    "Permuted ranks: 40 subjects, 300 responses": (
        "permuted_ranks",
        Case((20, 20), 300, 10**4, _DEALT | {"parameter": "relative_effect"}),
    ),
}

BOOTSTRAP = {"resampling": "bootstrap", "calibration": "max"}
PARAMETERS = ("relative_effect", "median", "covariance", "correlation")
RESAMPLED = {
    "large-b-bootstrap": Case(FOUR, 4, 10**6, BOOTSTRAP),
    **{name: Case((40,) * 4, 4, 10**5, BOOTSTRAP | {"parameter": name}) for name in PARAMETERS},
}


def repeated(sizes, occasions, responses, n_resamples, **options):
    columns = np.arange(occasions * responses).reshape(occasions, -1).T
    lists = {f"r{j}": [f"y{k}" for k in own] for j, own in enumerate(columns)}
    options |= {"groups": "group", "occasions": lists}
    return Case(sizes, occasions * responses, n_resamples, options, "frame")


def mixed(subjects):
    case = repeated((subjects // 2,) * 2, 10, 1, 10**4, missing="model", per_response=True)
    return case._replace(layout="scattered gaps")


# A case, and the plain one that it should cost little more than.
COSTS = {
    "a covariate, against `large-b`": (
        Case(FOUR, 4, 10**6, {"groups": "group", "covariates": "age"}, "age"),
        SPEED["large-b"],
    ),
    "two covariates, against `large-b`": (
        Case(FOUR, 4, 10**6, {"groups": "group", "covariates": ["age", "size"]}, "age size"),
        SPEED["large-b"],
    ),
    "gaps, against `large-b`": (
        Case(FOUR, 4, 10**6, {"groups": "group", "missing": "available"}, "gaps"),
        SPEED["large-b"],
    ),
    **{
        f"two occasions of {d:,} responses, against two groups": (
            repeated((20,), 2, d, 10**4),
            Case((20, 20), d, 10**4, {"groups": "group"}, "frame"),
        )
        for d in (2500, 20_000)
    },
    **{
        f"{name}, one group of 10,000 among nine of 10, against two of 5,045": (
            Case((10_000, *(10,) * 9), 4, 10**4, {"resampling": name}),
            Case((5045, 5045), 4, 10**4, {"resampling": name}),
        )
        for name in ("wild", "wild_normal", "bootstrap")
    },
    "the mixed model for 1,000 subjects and 10 visits, against `large-b`": (
        mixed(1000),
        SPEED["large-b"],
    ),
    **{
        f"200 pooled groups of four, d = {d}, against separate variances": (
            Case((4,) * 200, d, 10**4, {"calibration": "max", "variance": "pooled"}),
            Case((4,) * 200, d, 10**4, {"calibration": "max"}),
        )
        for d in (1, 5)
    },
    "MATS on 2,000 responses, against the ATS": (
        Case((20,) * 3, 2000, 1000, {"statistic": "mats"}),
        Case((20,) * 3, 2000, 1000),
    ),
    "a singular WTS, against a regular one": (
        Case((6,) * 4, 12, 10**4, {"statistic": "wts"}),
        Case((20,) * 4, 12, 10**4, {"statistic": "wts"}),
    ),
    "a WTS of 40 responses and their total, against a regular one": (
        Case((60,) * 3, 41, 5000, {"statistic": "wts"}, "total"),
        Case((60,) * 3, 41, 5000, {"statistic": "wts"}),
    ),
}


def with_options(sizes, responses, n_resamples, **options):
    return Case(sizes, responses, n_resamples, {"calibration": "max"} | options)


THREE, CENTRED = (20,) * 3, {"statistic": "centred_ats"}
SETS = {f"{i}": [f"y{j + 1}" for j in range(i, 2 * i + 15)] for i in range(200)}
POOLED = {"variance": "pooled", "per_response": True}
AGED = {"groups": "group", "per_response": True, "calibration": "max"}
SLOPES = {"groups": "group", "slope": "age", "resampling": "wild", "calibration": "max"}
FEW_SETS = {name: SETS[name] for name in list(SETS)[:25]}
ADJUSTED = {"covariates": "age", "resampling": "bootstrap"}
# A job that each kernel takes.
GAINS = {
    "sums": Case(FOUR, 4, 10**5),
    "halves": with_options((50, 50), 10_000, 3000, per_response=True, resampling="permutation"),
    "cosines": with_options((4,) * 3, 2000, 2000, resampling="rotation", **POOLED),
    "totals": with_options((3,) * 24, 1, 10**4, resampling="permutation", **POOLED),
    "strips": LOOPS["Bootstrap: 130 groups of 10 to 900, one response"][1]._replace(
        n_resamples=500
    ),
    "urn": with_options((60,) * 60, 1, 1000, resampling="permutation"),
    "placements": LOOPS["Permuted ranks: 40 subjects, 300 responses"][1]._replace(n_resamples=500),
    "refits": with_options((16,) * 5, 200, 500, resampling="bootstrap", **POOLED),
    "line_sets": Case((40,) * 3, 70, 2000, SLOPES | {"response_sets": FEW_SETS}, "age"),
    "one_wishart": with_options((6,) * 3, 500, 1000, variance="pooled", response_sets=SETS),
    "low_rank": Case((10,) * 24, 10, 2000, AGED | ADJUSTED, "age"),
    "wishart_gram": with_options((20, 20), 500, 500, response_sets=SETS),
    "dealt_gram": with_options(THREE, 500, 2000, resampling="permutation", response_sets=SETS),
    "refitted_gram": with_options(
        (6,) * 3, 500, 200, resampling="permutation", variance="pooled", response_sets=SETS
    ),
    "gram": with_options(THREE, 500, 300, resampling="wild", response_sets=SETS),
    "flipped_gram": with_options((30, 30), 500, 10**4, resampling="wild", response_sets=SETS),
    "overlaps": LARGE["30 groups, d = 30"]._replace(n_resamples=500),
    "sums_in_span": with_options(THREE, 300, 1000, hypothesis="global"),
    "roots": with_options(THREE, 500, 200, resampling="bootstrap", parameter="median"),
    "wald": Case(FOUR, 4, 30_000, {"statistic": "wts"}),
    "wald_in_span": with_options(THREE, 200, 300, statistic="wts"),
    "precisions": with_options((20,) * 30, 20, 2000, statistic="wts", hypothesis="components"),
    "mats_rows": LARGE["30 groups, d = 40, MATS"]._replace(n_resamples=200),
    "mats_pieces": repeated((15, 15), 4, 3, 5000, hypothesis="effects", statistic="mats"),
    "mats_wide": with_options(THREE, 2000, 500, statistic="mats"),
    "mats_roots": repeated((8, 8), 6, 40, 500, hypothesis="effects", statistic="mats"),
    "sign_flips": with_options(THREE, 30, 10**4, resampling="wild", **CENTRED),
    "sign_flips_in_span": with_options(THREE, 1000, 1000, resampling="wild", **CENTRED),
    "centred": with_options(THREE, 30, 3000, resampling="bootstrap", **CENTRED),
    "centred_in_span": with_options(THREE, 300, 1000, resampling="bootstrap", **CENTRED),
}
SCALE = {
    "B = 1e7": Case(FOUR, 4, 10**7),
    "B = 1e8, `max`": Case(FOUR, 1, 10**8, {"calibration": "max"}),
    "100 groups, B = 2e5": Case((20,) * 100, 5, 2 * 10**5),
    "d = 20,000 by component": Case((20,) * 3, 20_000, 10**4, BY_COMPONENT),
    "d = 20,000 by pair": Case((20,) * 3, 20_000, 10**4),
    "n = 100,000, parametric": Case((10**5,) * 4, 4, 10**4),
    "n = 100,000, wild": Case((10**5,) * 4, 4, 10**4, {"resampling": "wild"}),
    "eight clusters of 100,000 rows": Case(
        (400_000,) * 2,
        2,
        10**4,
        {"groups": "group", "cluster": "cluster", "covariates": "age"},
        "clusters age",
    ),
    "two occasions of 20,000 responses": repeated((20,), 2, 20_000, 10**4),
    **{
        f"{name}, d = 100": Case((50,) * 3, 100, 400, BOOTSTRAP | {"parameter": name})
        for name in PARAMETERS[2:]
    },
}

GROWTH = {
    **{
        f"n: 40 to 400, {name}": (RESAMPLED[name], RESAMPLED[name]._replace(sizes=(400,) * 4))
        for name in PARAMETERS
    },
    "subjects: 1,000 to 10,000, mixed model": (mixed(1000), mixed(10_000)),
    "B: 1e6 to 1e7": (SPEED["large-b"], SCALE["B = 1e7"]),
    "L: 435 to 4,371": (SPEED["many-groups"], Case((20,) * 94, 5, 10**5)),
    "d: 2,000 to 20,000, by component": (SPEED["high-dim"], SCALE["d = 20,000 by component"]),
    "d: 2,000 to 20,000, by pair": (Case((20,) * 3, 2000, 10**4), SCALE["d = 20,000 by pair"]),
    "d: 5 to 50 at n = 100, by pair": (Case((100,) * 4, 5, 10**4), Case((100,) * 4, 50, 10**4)),
    "n: 1e4 to 1e5, parametric, B = 1e6": (
        Case((10**4,) * 4, 4, 10**6),
        Case((10**5,) * 4, 4, 10**6),
    ),
    "n: 1e4 to 1e5, wild": (
        Case((10**4,) * 4, 4, 10**4, {"resampling": "wild"}),
        SCALE["n = 100,000, wild"],
    ),
}

FIRST_CALLS = {
    f"`effects`, {occasions} occasions of {responses} responses, {name.upper()}": repeated(
        (15, 15), occasions, responses, 10**4, hypothesis="effects", statistic=name
    )
    for occasions, responses in ((4, 3), (6, 4))
    for name in ("ats", "mats")
}

COMPILE = {
    "a = 4, d = 4, B = 1e3": Case(FOUR, 4, 1000),
    "a = 4, d = 4, B = 1e6": SPEED["large-b"],
    "a = 30 (L = 435)": Case((20,) * 30, 4, 1000),
    "a = 100 (L = 4,950)": Case((20,) * 100, 4, 1000),
    **{f"d = {d}": Case((120,) * 4, d, 1000) for d in (10, 30, 100)},
    **{f"d = {d}, WTS": Case((120,) * 4, d, 1000, {"statistic": "wts"}) for d in (4, 10, 30, 100)},
}
