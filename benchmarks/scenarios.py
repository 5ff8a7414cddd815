"""Scenarios that the audit does not draw. Each study is a config for `qf.simulate`."""

import numpy as np

LAWS = {
    "normal": "normal",
    "t₃": {"kind": "t", "df": 3},
    "χ²₃": {"kind": "chi2", "df": 3},
    "log-normal": "lognormal",
    "zero-inflated": "zero_inflated",
    "ordinal": "ordinal",
    "log-normal, opposed": {"kind": "lognormal", "mirrored": [3]},
}
_DISCRETE = ("zero-inflated", "ordinal")
_SERIAL = {"kind": "autoregressive", "rho": 0.65}
_LARGE = {"kind": "explicit", "matrix": (np.diag([2.0, 3, 4, 5]) + 1).tolist()}
_PAPER = [_SERIAL, _SERIAL, _LARGE, _LARGE]


def four_groups(law, n, note="", **more):
    """The paper's design. Discrete responses stay independent, since mixing would blur them."""
    covariance = _PAPER
    if law in _DISCRETE:
        covariance = [{"variances": v if law == "zero-inflated" else 1} for v in (1, 1, 4, 4)]
    shape = {"sizes": [2 * n, 2 * n, n, n], "responses": 4, "covariance": covariance}
    return {"name": f"{law}{note}, n = {n}", "errors": LAWS[law], **shape, **more}


def parameters():
    cases = {
        "relative_effect": (("normal", "t₃", "ordinal"), (10, 20)),
        "median": (("normal", "t₃", "log-normal"), (10, 25)),
        "covariance": (("normal", "χ²₃", "log-normal"), (30, 60)),
        "correlation": (("normal", "χ²₃", "log-normal"), (30, 60)),
    }
    scenarios = []
    for parameter, (laws, sizes) in cases.items():
        for law, n in ((law, n) for law in laws for n in sizes):
            own = four_groups(law, n, f", {parameter}")
            # Spreads may differ only where that leaves the parameter equal.
            if parameter == "covariance" or (parameter, law) == ("median", "log-normal"):
                own["covariance"] = _SERIAL
            elif parameter == "correlation":
                own["covariance"] = [_SERIAL | {"variances": v} for v in (1, 1, 4, 4)]
            few = {"parameter": parameter, "per_response": [False, True], "n_resamples": 399}
            scenarios.append(own | {"procedures": few})
    return {"scenarios": scenarios}


def centred():
    covariances = {
        "independent": ({}, 0.9),
        "serial": ({"kind": "autoregressive", "rho": 0.6}, 0.9),
        "common factor": ({"kind": "compound_symmetry", "rho": 0.3}, 3),
    }
    scenarios = []
    for name, (own, shift) in covariances.items():
        for d, n in ((d, n) for d in (4, 500, 5000) for n in (5, 10)):
            # Without a common factor, power depends on the shift times the fourth root of d.
            size = shift * (500 / d) ** (0.25 * (name != "common factor")) / n**0.5
            scenarios.append(
                {"name": f"{name}, d = {d:,}, n = {n}", "sizes": [2 * n, n, n], "responses": d}
                | {"covariance": [own, own, own | {"variances": 2.25}], "effects": [0, size]}
            )
    few = {"calibration": "max", "n_resamples": 199}
    procedures = [{"statistic": "centred_ats", **few}, {"resampling": "wild", **few}]
    return {"scenarios": scenarios, "procedures": procedures}


def shifted(scenario):
    """The scenario with an effect that leaves the power in the middle of its range."""
    n, parameter = min(scenario["sizes"]), scenario.get("procedures", {}).get("parameter")
    effect = -5.5 / n**0.5
    if parameter in ("covariance", "correlation"):
        effect = {"covariance": 12, "correlation": -1.6}[parameter] / n**0.5
    elif scenario["covariance"] == _SERIAL or scenario["name"].startswith(_DISCRETE[1:]):
        effect /= 2  # the last group's variance is 1
    return scenario | {"effects": [effect], "runs": 200}


STUDIES = {
    "parameters": parameters() | {"runs": 1000, "seed": 2027},
    "centred": centred() | {"runs": 2000, "seed": 2026},
}
