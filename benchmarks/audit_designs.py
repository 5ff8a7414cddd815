"""Designs drawn at random, with their data sets, their true differences and the rival's tests."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import qfmct_jax as qf

from . import rival

LAYOUTS = {"groups": 8, "pooled": 3, "pairs": 2, "occasions": 2, "blocks": 2}
LAYOUTS |= {"covariates": 2, "clusters": 2, "gaps": 2, "pooled gaps": 1}
LAYOUTS |= {"one sample": 2, "slopes": 2, "pooled slopes": 1, "moderated": 3}
POOLED = ("pooled", "blocks", "pooled gaps", "pooled slopes", "moderated")
LAWS = {"normal": 4, "long-tailed": 2, "skewed": 2, "log-normal": 1, "sparse": 2}
LAWS |= {"mixture": 2, "real": 2}
SLOW = ("gaps", "pooled gaps", "clusters", "slopes", "pooled slopes")
MOST_HYPOTHESES, MOST_VALUES, FAR = 45_000, 800_000, 10
REAL = Path(__file__).parents[2] / "shared" / "data"


@functools.cache
def real_tables():
    """Residuals in standard units. The skulls always ship; the others may be at hand."""
    tables = [(qf.skulls(), "epoch")]
    for name, group in (("golub.csv", "class"), ("enterotype.csv.gz", "type")):
        if (REAL / name).exists():
            tables.append((pd.read_csv(REAL / name), group))
    found = []
    for table, group in tables:
        values = table.drop(columns=group).select_dtypes("number")
        rows = (values - values.groupby(table[group]).transform("median")).to_numpy()
        rows = rows[:, rows.std(0) > 0]
        found.append((rows - rows.mean(0)) / rows.std(0))
    return found


@dataclasses.dataclass(frozen=True)
class Design:
    """`sizes` count subjects or clusters. In pairs, occasions and blocks, groups share them."""

    number: int
    seed: int
    layout: str
    law: str
    sizes: tuple
    spreads: tuple
    responses: int
    correlation: float
    hypothesis: str
    sets: tuple
    far: bool

    @classmethod
    def draw(cls, seed, number):
        rng = np.random.default_rng([seed, number])
        layout, law = (_pick(rng, table) for table in (LAYOUTS, LAWS))
        groups = _between(rng, *_pick(rng, {(2, 2): 8, (3, 6): 7, (7, 30): 4, (31, 300): 1}))
        if layout == "one sample":  # skewness cannot cancel there; benchmarks/skewed.py has it
            law = _pick(rng, {"normal": 2, "long-tailed": 1})
        if layout == "moderated":  # benchmarks/moderation.py has the laws that it warns of
            law = _pick(rng, {"normal": 2, "long-tailed": 2, "skewed": 1})
        groups = min(groups, 6) if "slopes" in layout or layout == "moderated" else groups
        groups = {"pairs": 2, "one sample": 2, "occasions": _between(rng, 3, 10)}.get(
            layout, groups
        )
        groups = min(groups, 24) if layout in ("blocks", "covariates", "clusters") else groups
        typical = _between(rng, *((3, 12) if layout in POOLED else (4, 60)))
        typical = {"moderated": _between(rng, 2, 6)}.get(layout, typical)
        typical = _between(rng, 12, 100) if "slopes" in layout else typical
        typical = min(typical, max(900 // groups, 3))
        unequal = (
            layout not in ("pairs", "occasions", "blocks", "one sample") and rng.random() < 0.7
        )
        sizes = np.maximum(np.round(typical * 2.5 ** (unequal * rng.uniform(-1, 1, groups))), 2)
        sizes = np.maximum(sizes, 4) if layout in ("gaps", "pooled gaps", "covariates") else sizes
        may_differ = law in ("normal", "long-tailed") and layout not in POOLED
        spreads = 2 ** (may_differ * (rng.random() < 0.6) * rng.uniform(-1, 1, groups))
        hypothesis = "control" if groups > 2 and rng.random() < 0.25 else "pairs"
        contrasts = groups - 1 if hypothesis == "control" else groups * (groups - 1) // 2
        rows = sizes.sum() * (6 if layout == "clusters" else 1)
        most = min(20_000, MOST_HYPOTHESES // contrasts, MOST_VALUES // (rows * groups))
        most = min(most, 300) if layout in SLOW or law == "real" else most
        responses = _pick(rng, {1: 1, _between(rng, 2, max(most, 2)): 5}) if most > 1 else 1
        sets = ()
        if layout == "moderated":
            responses = _between(rng, 50, max(most, 50))
        elif responses >= 4 and groups <= 6 and rng.random() < 0.2:
            count = _between(rng, 2, min(responses // 2, 200))
            sets = tuple(_between(rng, 2, min(responses // 2, 200)) for _ in range(count))
        correlation, far = rng.choice([0, 0, 0.5, 0.9]), bool(rng.random() < 0.4)
        shape = tuple(sizes.astype(int).tolist()), tuple(spreads.tolist()), responses
        return cls(number, seed, layout, law, *shape, correlation, hypothesis, sets, far)

    def __str__(self):
        low, high = min(self.sizes), max(self.sizes)
        parts = [
            f"{self.layout}, {len(self.sizes)} of {low}" + (f" to {high}" if high > low else ""),
            f"{self.responses:,} {self.law}",
            f"{len(self.sets)} {'scaled ' if self.scaled else ''}sets" if self.sets else "",
            f"r = {self.correlation}" if self.correlation and self.responses > 1 else "",
            "unequal spreads" if len(set(self.spreads)) > 1 else "",
            "control" if self.hypothesis == "control" else "",
            "far" if self.far else "",
        ]
        return "; ".join(filter(None, parts))

    @functools.cached_property
    def pairs(self):
        first, second = np.triu_indices(len(self.sizes), 1)
        return (
            (first, second)
            if self.hypothesis == "pairs"
            else np.array((first, second))[:, first == 0]
        )

    @functools.cached_property
    def members(self):
        """Each set is a run of neighbouring responses."""
        rng = np.random.default_rng([self.seed, self.number, 1])
        return [rng.integers(self.responses - size + 1) + np.arange(size) for size in self.sets]

    @property
    def alone(self):
        """Whether the second of two groups is tested against zero, and the first is not given."""
        return len(self.sizes) == 2 and (self.layout == "one sample" or "slopes" in self.layout)

    @property
    def scaled(self):
        """Half the designs with sets have responses in unlike units, for the scaled ATS."""
        return bool(self.sets) and self.number % 2 == 0

    @functools.cached_property
    def units(self):
        rng = np.random.default_rng([self.seed, self.number, 4])
        if self.layout == "moderated":
            return np.sqrt(6 / rng.chisquare(6, self.responses))
        return rng.lognormal(0, 2 * self.scaled, self.responses)

    @property
    def hypotheses(self):
        return len(self.pairs[0]) * (len(self.sets) or self.responses)

    def means(self, run):
        """A few cells are off by enough for a power near a half, and perhaps many by a lot.

        In every other run only the latter are, so that small families have true hypotheses too.
        """
        groups, count = len(self.sizes), self.responses
        means, shifted = np.zeros((groups, count)), np.arange(1, groups)[:: max(groups // 4, 1)][:4]
        if run % 2:
            n, spreads = np.array(self.sizes), np.array(self.spreads)
            error = np.hypot(spreads[shifted] / n[shifted] ** 0.5, spreads[0] / n[0] ** 0.5)
            error = spreads[1:] / n[1] ** 0.5 if self.alone else error
            pooled = self.layout in POOLED
            freedom = n.sum() - groups if pooled else max(np.median(n) - 1, 2)
            t = -special.stdtrit(freedom, 0.025 / self.hypotheses)
            t /= np.mean(self.sets or 1) ** 0.25
            means[shifted[0], : max(count // 10, 1)] = t * error[0]
        if self.far and groups > 2:
            means[-1] += FAR
        elif self.far:
            means[-1, count - count * 3 // 4 :] += FAR
        return means

    def errors(self, rng, n):
        """With mean 0 and variance 1. Responses are correlated with their neighbours."""
        if self.law == "real":
            tables = real_tables()
            table = tables[self.number % len(tables)]
            copies = -(-self.responses // table.shape[1])
            return np.hstack(table[rng.integers(len(table), size=(copies, n))])[:, : self.responses]
        z = rng.standard_normal((n, self.responses))
        z[:, 1:] *= (1 - self.correlation**2) ** 0.5
        z = signal.lfilter([1], [1, -self.correlation], z)
        laws = (
            [self.law] if self.law != "mixture" else ["normal", "sparse", "skewed", "long-tailed"]
        )
        for place, law in enumerate(laws):
            z[:, place :: len(laws)] = _shaped(z[:, place :: len(laws)], law, rng)
        return z

    def data(self, run):
        """What `compare` takes, its options, and the rival's p-values by pair and response."""
        rng, means = np.random.default_rng([self.seed, self.number, 2, run]), self.means(run)
        groups = [self.errors(rng, n) * s for n, s in zip(self.sizes, self.spreads, strict=True)]
        if "slopes" not in self.layout:
            groups = list(map(np.add, groups, means))
        names = [f"y{j}" for j in range(self.responses)]
        options = {"responses": names, "hypothesis": self.hypothesis, "per_response": True}
        if self.sets:
            sets = {f"s{k}": [names[j] for j in x] for k, x in enumerate(self.members)}
            options |= {"per_response": False, "response_sets": sets}
        if self.hypothesis == "control":
            options["control"] = 1
        if self.scaled:
            options["statistic"] = "scaled_ats"
        if "slopes" in self.layout:
            groups, columns, more, pvalues = _slopes(self, groups, rng, means)
        else:
            groups, columns, more, pvalues = _ARRANGE[self.layout](self, groups, rng)
        groups = [x * self.units for x in groups]
        if not columns:
            return groups, options | more, pvalues
        label = np.repeat(np.arange(len(groups)) + 1, list(map(len, groups)))
        frame = pd.DataFrame(np.concatenate(groups), columns=names).assign(group=label, **columns)
        return frame, options | more, pvalues


def _pick(rng, weights):
    keys = list(weights)
    return keys[rng.choice(len(keys), p=np.array(list(weights.values())) / sum(weights.values()))]


def _between(rng, low, high):
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def _shaped(z, law, rng):
    if law == "long-tailed":
        return z * np.sqrt(2 / rng.chisquare(4, z.shape))
    if law in ("skewed", "log-normal"):
        spread = 0.5 if law == "skewed" else 1
        return np.expm1(spread * z - spread**2 / 2) / np.sqrt(np.expm1(spread**2))
    if law == "sparse":  # zero, or else exponential, in shares that differ by response
        share = 0.02 * 40 ** (np.arange(1, z.shape[1] + 1) * 0.618 % 1)
        values = np.maximum(np.log(share) - special.log_ndtr(z), 0)
        return (values - share) / np.sqrt(share * (2 - share))
    return z


def _groups(design, groups, rng):
    return groups, {}, {}, rival.welch(groups, pairs=design.pairs)


def _pooled(design, groups, rng):
    return groups, {}, {"variance": "pooled"}, rival.pooled(groups, design.pairs)


def _paired(design, groups, rng):
    n = design.sizes[0]
    groups = list(np.add(groups, rng.standard_normal((n, design.responses))))
    pvalues = [rival.welch([groups[j] - groups[i]]) for i, j in zip(*design.pairs, strict=True)]
    columns = {"id": np.tile(np.arange(n), len(groups))}
    return groups, columns, {"subject": "id", "within": "group"}, np.concatenate(pvalues)


def _blocks(design, groups, rng):
    n = design.sizes[0]
    groups = list(np.add(groups, rng.standard_normal((n, design.responses))))
    options = {"groups": "group", "blocks": "block", "variance": "pooled"}
    within = list(groups - np.mean(groups, 0))
    columns = {"block": np.tile(np.arange(n), len(groups))}
    return groups, columns, options, rival.pooled(within, design.pairs, n - 1)


def _covariates(design, groups, rng):
    values = [rng.standard_normal((len(x), 1)) for x in groups]
    groups = [y + 0.7 * x for y, x in zip(groups, values, strict=True)]
    centred = np.concatenate([x - x.mean() for x in values])
    slopes = centred.T @ np.concatenate(groups) / (centred**2).sum()
    adjusted = [y - x * slopes for y, x in zip(groups, values, strict=True)]
    options, columns = {"groups": "group", "covariates": "x"}, {"x": np.concatenate(values)[:, 0]}
    return groups, columns, options, rival.welch(adjusted, pairs=design.pairs)


def _clusters(design, groups, rng):
    """What was drawn is each cluster's effect, to which its 2 to 10 members add their own."""
    rows, means, labels = [], [], []
    for effects, spread in zip(groups, design.spreads, strict=True):
        counts = np.resize([2, 7, 4, 10, 6], len(effects))
        rows.append(np.repeat(effects, counts, 0) + spread * design.errors(rng, counts.sum()))
        means.append(np.add.reduceat(rows[-1], np.cumsum(counts) - counts) / counts[:, None])
        labels += list(np.repeat(np.arange(len(counts)) + 1000 * len(rows), counts))
    options = {"groups": "group", "cluster": "cluster"}
    return rows, {"cluster": labels}, options, rival.welch(means, pairs=design.pairs)


def _gaps(design, groups, rng):
    """Each response loses up to 40% of its values. A group keeps three of the same subjects."""
    lost = 0.4 * (np.arange(1, design.responses + 1) * 0.382 % 1)
    pattern = np.random.default_rng([design.seed, design.number, 3])
    for x in groups:
        x[3:][pattern.random(x[3:].shape) < lost] = np.nan
    _, _, options, pvalues = (_pooled if design.layout in POOLED else _groups)(design, groups, rng)
    return groups, {}, options | {"missing": "available"}, pvalues


def _moderated(design, groups, rng):
    return groups, {}, {"variance": "moderated"}, rival.pooled(groups, design.pairs)


def _one_sample(design, groups, rng):
    return groups[1:], {}, {"hypothesis": "zero"}, rival.welch(groups[1:])


def _slopes(design, errors, rng, slopes):
    """With unequal spreads, these also grow with the predictor."""
    values = [rng.standard_normal((len(e), 1)) for e in errors]
    if len(set(design.spreads)) > 1:
        errors = [e * np.exp(x / 2 - 0.25) for e, x in zip(errors, values, strict=True)]
    groups = [e + x * slope for e, x, slope in zip(errors, values, slopes, strict=True)]
    groups, values = groups[design.alone :], values[design.alone :]
    options = {"slope": "x", "groups": "group"} | ({"hypothesis": "zero"} if design.alone else {})
    pooled = design.layout in POOLED
    options["variance"] = "pooled" if pooled else "separate"
    pvalues = rival.slopes(groups, values, design.pairs, pooled)
    return groups, {"x": np.concatenate(values)[:, 0]}, options, pvalues


_ARRANGE = {"groups": _groups, "pooled": _pooled, "pairs": _paired, "occasions": _paired}
_ARRANGE |= {"blocks": _blocks, "covariates": _covariates, "clusters": _clusters, "gaps": _gaps}
_ARRANGE |= {"pooled gaps": _gaps, "moderated": _moderated, "one sample": _one_sample}
