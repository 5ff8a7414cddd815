"""`prepare`: the whole test as a pure function, with its plan settled on an example."""

from __future__ import annotations

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..engine.arrays import Array, full_precision, in_float64
from ..engine.calibration import adjusted
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.pure import resampled
from ..engine.resample import Observed, observe, separates
from ..engine.resampling import Rearranging, Rotation
from ..errors import AnalysisWarning, InputError, listing
from ..forks import refuse_if_forked
from ..options import DEFAULTS, MachineOptions, Options, is_default
from ..policy.problem import Problem
from ..policy.procedure import Plan, Procedure
from ..policy.rotating import without_effects
from ..policy.scaling import as_tested, spreads_of
from ..policy.settling import Settled
from ..runtime import budget, devices
from .guard import Guard
from .steps import settle_with_warnings, stated

_BATCH = 256
Fixed = TypeVar("Fixed")


class Found(NamedTuple):
    """What a prepared test gives. `local_level` is None under a rule that has none."""

    statistic: Float[Array, " hypotheses"]
    pvalue: Float[Array, " hypotheses"]
    reject: Bool[Array, " hypotheses"]
    local_level: Float[Array, ""] | None


@final
class Prepared(eqx.Module):
    """A test for data sets of one shape. Call it with a key and samples; see `prepare`."""

    samples: list[Float[np.ndarray, "_ columns"]]
    _test: _Test = eqx.field(static=True, repr=False)

    @property
    def labels(self) -> list[str]:
        """The hypotheses, in the order of the arrays that it gives."""
        statements = self._test.problem.statements
        return list((statements.sides[0] if statements.sides else statements).labels)

    @property
    def settings(self) -> dict[str, Any]:
        """What the options that were left at `auto` came to."""
        plan = self._test.plans[0]
        chosen = plan.scheme.name, plan.rule.name, plan.rule.n_resamples
        return dict(zip(("resampling", "calibration", "n_resamples"), chosen, strict=True))

    def __call__(self, key: Array, samples: Sequence[Float[Array, "_ columns"]]) -> Found:
        if isinstance(samples, Mapping) or any(hasattr(x, "columns") for x in samples):
            raise InputError(
                "A prepared test matches nothing by name. Give it a list of plain arrays, with "
                "groups and columns in the order of test.samples."
            )
        given, wanted = [jnp.shape(x) for x in samples], [jnp.shape(x) for x in self.samples]
        if given != wanted:
            raise InputError(
                f"The test was prepared for samples of the shapes {listing(map(str, wanted))}, "
                f"but these have {listing(map(str, given))}. Prepare another, or use jax.vmap "
                "for many data sets."
            )
        samples = [jnp.asarray(x, float) for x in samples]
        # Only the outermost program can be given compiler options.
        inside = any(isinstance(x, jax.core.Tracer) for x in (key, *samples, jnp.add(0, 0)))
        compiled = eqx.filter_jit if inside else devices.compiled
        return compiled(_run)(self._test, key, samples)

    def __hash__(self) -> int:
        """`jax.jit` needs it."""
        return hash(self._test)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prepared) and other._test is self._test


def prepare(example: Any, groups: Any = None, responses: Any = None, **options: Any) -> Prepared:
    """The test of `compare` as a pure function, for use under `jit`, `vmap`, `scan` or `shard_map`.

    Every `auto` is settled on the example, and so are covariates and blocks. Later data sets change
    only the responses' values.

    Args:
        example: Data as for `compare`, without gaps.
        groups: As in `compare`.
        responses: As in `compare`.
        **options: Those of `compare`, except `seed`, `max_resamples` and those for the machine.

    Returns:
        An Equinox module `test`. `test(key, samples)` takes one array for each group, shaped as
        `test.samples`, which are the example's. It gives the `statistic`, adjusted `pvalue` and
        `reject` of each of `test.labels`, and the `local_level`. In float64, `jax.random.key(seed)`
        gives the p-values of `compare`. Data with a NaN give NaN, and no finding.

    Examples:
        >>> import jax, qfmct_jax as qf
        >>> test = qf.prepare(qf.skulls(), "epoch", hypothesis="components", n_resamples=999)
        >>> found = test(jax.random.key(0), test.samples)
        >>> [label for label, differs in zip(test.labels, found.reject) if differs]
        ['mb', 'bl']
    """
    refuse_if_forked()
    given = Options.of(options | {"groups": groups, "responses": responses})
    _refuse_options(options)
    problem, procedure = stated(example, given)
    _refuse_data(problem, given)
    tested, procedure, spreads = as_tested(problem, procedure)
    family, settled, notes = settle_with_warnings(tested, procedure, given)
    if not settled.testable.all():
        labels = np.array(problem.statements.labels)[~settled.testable].tolist()
        raise InputError(
            f"The example cannot test {listing(labels)}, for want of variance. Prepare the test on "
            "data in which everything varies."
        )
    held = 32.0 * len(settled.family) * settled.plan.rule.n_resamples
    budget.check_fits(held, None, "lower n_resamples, since a prepared test holds all replicates")

    arrays, logs = list(problem.samples.arrays), given.model.transform == "log"
    evaluate, plans = problem.estimator.traceable(arrays), _plans(settled, procedure, tested)
    _check_traces(evaluate, problem)
    steps = logs, spreads is not None, Guard.of(problem, family, settled.plan), evaluate
    test = _Test(problem, *steps, family, plans, settled.least_pvalues[1])
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    return Prepared([np.exp(x) if logs else x for x in arrays], test)


@dataclasses.dataclass(frozen=True, eq=False)
class _Test:
    """All that is fixed. A second of the `plans` is for data without clear effects."""

    problem: Problem
    logs: bool
    scales: bool
    guard: Guard
    evaluate: Callable[[Groups], Estimate]
    family: Family
    plans: tuple[Plan, ...]
    least_pvalues: Float[np.ndarray, " hypotheses"]


@full_precision()
def _run(test: _Test, key: Array, samples: Groups) -> Found:
    test = _with_new_arrays(test)
    samples = list(map(jnp.log, samples)) if test.logs else samples
    if test.scales:
        spreads = spreads_of(test.problem, samples)
        samples = [x / spreads for x in samples]
    samples = test.guard.in_range(samples)
    estimate, plan = test.evaluate(samples), test.plans[0]
    spoilt = test.guard.spoilt(samples, estimate)
    observed = _observed(test.family, plan, estimate)
    statistic = observed.statistic
    testable = (observed.denominator > 0) | jnp.isinf(statistic)

    estimate, samples, fixed = jax.tree.map(_without_gradient, (estimate, samples, statistic))
    found = [_pvalues(test.family, each, key, estimate, samples, fixed) for each in test.plans]
    if len(found) > 1:
        assert isinstance(plan.scheme, Rearranging)
        has_effects = plan.scheme.effects(estimate, samples).any()
        found = [jax.tree.map(functools.partial(jnp.where, has_effects), *found)]
    pvalue, level = found[0]
    pvalue = jnp.where(testable, jnp.maximum(pvalue, test.least_pvalues), 1)
    if test.problem.question.equivalence:  # the margin that is harder to rule out decides
        statistic, pvalue = statistic.reshape(2, -1).min(0), pvalue.reshape(2, -1).max(0)

    statistic, pvalue, level = jax.tree.map(
        lambda x: jnp.where(spoilt, np.nan, x), (statistic, pvalue, level)
    )
    # Compiled division can be off in the last place, which matters at p = alpha.
    reject = pvalue <= plan.rule.alpha * (1 + 4 * float(jnp.finfo(pvalue.dtype).eps))
    pvalue = jnp.where(reject, jnp.minimum(pvalue, plan.rule.alpha), pvalue)
    return Found(statistic, pvalue, reject, level)


def _with_new_arrays(fixed: Fixed) -> Fixed:
    """A copy for one trace.

    JAX 0.10 remembers the precision in which it first traced a NumPy array, and fails if it meets
    the same array in the other.
    """
    try:
        return copy.deepcopy(fixed)
    except TypeError:  # an object of the user's holds what cannot be copied, such as a module
        return fixed


def _without_gradient(x: Array) -> Array:
    return jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x


def _observed(family: Family, plan: Plan, estimate: Estimate) -> Observed:
    # Each subject's scores serve as the factor, since its decomposition may have no gradient.
    moments = jax.tree.map(jnp.asarray, estimate.moments(True, plan.statistic.needs_subjects))
    parts = [jnp.stack(observe(plan.statistic, moments, part.blocks())) for part in family.parts]
    observed = Observed(*family.in_order(parts, axis=1))
    return observed.separated() if separates(plan.scheme) else observed


def _pvalues(
    family: Family, plan: Plan, key: Array, estimate: Estimate, samples: Groups, observed: Array
) -> tuple[Array, Array | None]:
    moments = plan.scheme.start(estimate, samples, plan.statistic.needs_subjects)
    if isinstance(plan.scheme, Rotation):
        family = without_effects(family, moments, np.ones(len(family), bool))
    count = plan.rule.n_resamples
    batch = -(-count // -(-count // _BATCH))  # so that the last batch is about as full
    replicates = resampled(key, family, plan.statistic, plan.scheme, moments, count, batch)
    assert plan.tiers is not None
    return adjusted(plan.rule, observed, replicates, plan.tiers)


def _plans(settled: Settled, procedure: Procedure, problem: Problem) -> tuple[Plan, ...]:
    """Whether a permutation has effects to clear depends on each data set, not on the example."""
    plan, scheme = settled.plan, settled.choice.option.scheme
    if not (isinstance(scheme, Rearranging) and scheme.clears):
        return (plan,)
    # Only where all arrangements are listed does a scheme that clears nothing count otherwise.
    schemes = [scheme, dataclasses.replace(scheme, clears="")] if plan.arrangements else [scheme]
    plans = []
    for each in schemes:
        option = settled.choice.option._replace(scheme=each)
        new = procedure.settle(option, settled.family, len(settled.family), problem.fit.sizes)
        rule = dataclasses.replace(
            plan.rule, n_resamples=new.rule.n_resamples, exact=new.rule.exact
        )
        plans.append(dataclasses.replace(plan, scheme=new.scheme, rule=rule))
    return tuple(plans)


def _refuse_options(options: dict[str, Any]) -> None:
    for name in ("seed", "max_resamples", *MachineOptions.declared()):
        if name != "progress" and not is_default(name, options.get(name, DEFAULTS[name])):
            raise InputError(
                f"prepare does not take the option {name}: a prepared test has a fixed number of "
                "replicates, JAX's own precision and memory, and a key for each call. Leave it out."
            )


def _refuse_data(problem: Problem, options: Options) -> None:
    samples = problem.samples
    untraceable = {
        samples.stated_as: bool(samples.model),
        f"missing={samples.gaps!r} with gaps": samples.has_gaps,
        "variance='moderated'": samples.moderated,
        "cluster": samples.clusters is not None,
        "baseline": samples.baselines is not None,
        "transform='log_cpm'": options.model.transform == "log_cpm",
    }
    for option, given in untraceable.items():
        if given:
            raise InputError(f"A test with {option} cannot be traced. Use compare, or simulate.")


def _check_traces(evaluate: Callable[[Groups], Estimate], problem: Problem) -> None:
    try:
        with in_float64():
            jax.eval_shape(*_with_new_arrays((evaluate, list(problem.samples.arrays))))
    except (TypeError, jax.errors.JAXIndexError):
        raise InputError(
            f"parameter={problem.estimator.name!r} cannot be traced, since it needs NumPy's "
            "arrays. Write its estimate with jax.numpy, or use compare."
        ) from None
