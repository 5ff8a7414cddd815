"""The methods paragraph, its references, and the call that repeats an analysis."""

import re

from ..engine.value import built_in
from ..inference.findings import Findings
from ..version import __version__
from . import claims, wording
from .numbers import percent

_REFERENCES = {
    "Anders": "Anders, S. and Huber, W. (2010). Differential expression analysis for sequence "
    "count data. Genome Biology 11, R106.",
    "Bai and Saranadasa": "Bai, Z. and Saranadasa, H. (1996). Effect of high dimension: by an "
    "example of a two sample problem. Statistica Sinica 6, 311–329.",
    "Bell and McCaffrey": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard "
    "errors for linear regression with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Benjamini and Yekutieli": "Benjamini, Y. and Yekutieli, D. (2005). False discovery "
    "rate-adjusted multiple confidence intervals for selected parameters. Journal of the American "
    "Statistical Association 100, 71–81.",
    "Chen and Qin": "Chen, S. X. and Qin, Y.-L. (2010). A two-sample test for high-dimensional "
    "data with applications to gene-set testing. Annals of Statistics 38, 808–835.",
    "Fieller,": "Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal "
    "Statistical Society B 16, 175–185.",
    "Holm,": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65–70.",
    "Langsrud": "Langsrud, Ø. (2005). Rotation tests. Statistics and Computing 15, 53–60.",
    "MacKinnon": "MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent "
    "covariance matrix estimators with improved finite sample properties. Journal of "
    "Econometrics 29, 305–325.",
    "Sattler": "Sattler, P., Pauly, M. and Munko, M. (2024). Quadratic Form based Multiple "
    "Contrast Tests for Comparison of Group Means. arXiv 2411.10121.",
    "Schuirmann": "Schuirmann, D. J. (1987). A comparison of the two one-sided tests procedure and "
    "the power approach for assessing the equivalence of average bioavailability. Journal of "
    "Pharmacokinetics and Biopharmaceutics 15, 657–680.",
    "Smyth": "Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, Article 3.",
    "Westfall": "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing: "
    "Examples and Methods for p-Value Adjustment. Wiley.",
}
_ADDED = {"groups_in_columns": False, "subjects_in_columns": False, "parameter": "mean"}
_ADDED |= {"alternative": "two-sided", "scale": "difference", "error_rate": "fwer"}
_ADDED |= {"variance": "separate"}


def paragraph(result: Findings) -> str:
    """For a paper's methods section."""
    settings, job, lost = result.settings, result.job, sum(result.dropped.values())
    statistic = job.statistic.description
    if job.statistic.citation:
        statistic += f" ({job.statistic.citation})"
    why = f" This scheme was chosen automatically, as {result.reason}." if result.reason else ""
    how = ("({})" if result.arrangements else "of the {}").format(wording.resampling(result))
    untested = int((~result.testable).sum())
    assumes = "assumes neither normality nor equal covariance matrices"
    if job.scheme.assumption:
        assumes = f"assumes no normality, but in small samples that {job.scheme.assumption}"
    if job.scheme.name == "rotation":
        how += " (Langsrud, 2005)"
        assumes = f"here assumes that {job.scheme.assumption}"
    if result.samples.pooled:
        assumes = (
            f"here assumes that {job.scheme.assumption or 'groups share one covariance matrix'}"
        )
    if result.samples.model:
        assumes = "took them to be jointly normal, with the covariance matrix of the fitted model"
    coverage = f"are simultaneous at {percent(result.coverage)}"
    if result.fdr:
        coverage = (
            f"are not simultaneous, but hold the expected share of misses among the findings at "
            f"{percent(result.alpha)} (Benjamini and Yekutieli, 2005)"
        )
    verb = "tested" if result.claim.noun else "compared"
    sentences = [
        f"{wording.capital(wording.defined(result))} were {verb} by a quadratic-form multiple "
        f"contrast test (Sattler, Pauly and Munko, 2024), which {assumes}.",
        *_model(result),
    ]
    if settings["blocks"]:
        sentences.append("Blocks counted equally in the means.")
    if settings["repeats"]:
        verb = "added up" if settings["repeats"] == "sum" else "averaged"
        sentences.append(
            f"Repeated measurements of a subject were {verb} first ({result.samples.rows or 0:,} "
            f"to {result.samples.averages or 0:,})."
        )
    if settings["transform"] == "log_cpm":
        sentences.append(
            "Counts were scaled by median ratios (Anders and Huber, 2010), and 2 was added before "
            f"taking logarithms. Responses with few counts ({len(result.samples.rare):,}) were "
            "left out."
        )
    if lost:
        sentences.append(f"Subjects with missing values ({lost:,}) were left out.")
    if result.samples.gaps == "available":
        sentences.append(
            f"Each estimate used all subjects with a value, which {wording.AT_RANDOM}."
        )

    hypotheses = wording.hypotheses(len(result.labels))
    sentences.append(f"The family held {hypotheses} ({wording.family(result)}).")
    if result.claim.worded:
        sentences.append(f"The tests were {claims.phrase(result.claim)}.")
    if result.n_resamples:
        sentences.append(
            f"Each was tested with the {statistic}, and the joint distribution was estimated from "
            f"{wording.replicates(result)} {how}.{why}"
        )
    else:
        sentences.append("Each was tested with a moderated t or F statistic (Smyth, 2004).")
    sentences.append(wording.exactness(result))
    if untested:
        sentences.append(f"Of the hypotheses, {untested:,} could not be tested.")
    if settings["response_sets"] is not None:
        sentences.append(wording.ANY_MEMBER)

    rate = wording.RATES[result.rule.error_rate]
    at = "at" if result.exact or not result.n_resamples else "asymptotically at"
    sentences.append(
        f"{result.rule.description} controlled the {rate} {at} {percent(result.alpha)}."
    )
    if result.tiers > 1:
        sentences.append(
            f"The hypotheses were sorted into {result.tiers} tiers by their effective numbers of "
            "subjects and of dimensions, and replicates were combined only within a tier."
        )
    if settings["stepdown"]:
        source = "Holm, 1979" if result.calibration == "bonferroni" else "Westfall and Young, 1993"
        sentences.append(f"A step-down procedure ({source}) was applied.")
    if result.threshold is not None:
        source = " (Fieller, 1954)" if result.statements.ratios else ""
        sentences.append(f"Confidence intervals{source} {coverage}.")
    seed = f" with seed {settings['seed']}" if result.n_resamples else ""
    sentences.append(f"The analysis used qfmct-jax {__version__}{seed}.")
    return " ".join(filter(None, sentences))


def _model(result: Findings) -> list[str]:
    """How the means and their standard errors were estimated."""
    adjusted = wording.adjustment(result)
    if result.samples.gaps == "model":
        slopes = f", slopes on {adjusted} for each occasion" if adjusted else ""
        return [
            "Each response followed a mixed model for repeated measures, with a mean for each "
            f"group and occasion{slopes}, and one unstructured covariance matrix, fitted by "
            f"restricted maximum likelihood. It {wording.GIVEN_SEEN}.",
            "Standard errors were sandwich estimates of type CR2 (Bell and McCaffrey, 2002).",
        ]
    adjusted = adjusted and f"They were adjusted for {adjusted} by least squares"
    if result.samples.pooled:
        how = wording.variance(result).replace("pooled", "pooled over the groups", 1)
        pooled = f"The variance was {how}."
        return [adjusted and f"{adjusted}.", pooled]
    if result.samples.clusters is not None:
        return [
            adjusted and f"{adjusted}.",
            f"The independent units were the clusters ({wording.clusters(result)}), and standard "
            "errors were cluster-robust, of type CR2 (Bell and McCaffrey, 2002).",
        ]
    errors = ", with sandwich (HC2) standard errors (MacKinnon and White, 1985)."
    if result.samples.slope and not adjusted:
        adjusted = "They were fitted by least squares"
    return [adjusted and adjusted + errors]


def references(text: str) -> list[str]:
    """The works that a paragraph cites."""
    return [work for key, work in _REFERENCES.items() if re.search(rf"\({key}", text)]


def call(result: Findings) -> str:
    """The call of `compare` with every choice settled."""
    options = {
        name: repr(value)
        for name, value in result.settings.items()
        if value not in (None, [], {}) and value != _ADDED.get(name)
    }
    if result.settings["sample_sheet"] == "sheet":  # a frame, which has no path
        options["sample_sheet"] = "sheet"
    if result.claim.geometric and result.claim.margins:
        options["scale"] = repr(result.settings["scale"])
    if not isinstance(result.hypothesis, str):
        options["hypothesis"] = f"qf.{result.hypothesis!r}"
    job = result.job
    objects = {
        "statistic": job.statistic,
        "resampling": job.scheme,
        "parameter": result.estimator.stated,
    }
    options |= {name: repr(value) for name, value in objects.items() if not built_in(value)}
    if result.fdr:
        del options["calibration"]
    if job.kernel != "plain":  # any kernel gives the same numbers
        del options["kernel"]
    return f"qf.compare(data, {', '.join(f'{name}={value}' for name, value in options.items())})"
