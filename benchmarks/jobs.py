"""Real jobs, with the defaults. As a script it runs one, from the file to the printout.

python jobs.py NAME FOLDER
"""

import sys
from pathlib import Path

import numpy as np

EACH = {"per_response": True}
FDR = EACH | {"error_rate": "fdr"}
VISITS = {"subject": "PATIENT", "within": "VISIT", "factor": "THERAPY", "by": "VISIT"}
BDI = ["bdi.2m", "bdi.3m", "bdi.5m", "bdi.8m"]
TRACT = [f"cca_{point}" for point in range(1, 94)]
EEG = [f"{a}_{b}" for a in ("brainrate", "complexity") for b in ("temporal", "frontal", "central")]
# The file, the groups, the responses, and the options that state the question.
REAL = {
    "skulls": ("skulls.csv", "epoch", None, {}),
    "eeg": ("eeg_wide.csv", "diagnosis", EEG, {}),
    "coagulation": ("coagulation.csv", "Group", ["Thromb.count", "ADP", "TRAP"], EACH),
    "exam": ("exam.csv", "school", ["normexam"], {}),
    "enterotype": ("enterotype.csv.gz", "type", None, FDR),
    "golub": ("golub_genes.tsv", "class", None, EACH | {"sample_sheet": "golub_samples.csv"}),
    "golub, ranks": (
        "golub_genes.tsv",
        "class",
        None,
        EACH | {"sample_sheet": "golub_samples.csv", "parameter": "relative_effect"},
    ),
    "appetite": ("appetite.csv", "Group", ["Score"], {"parameter": "relative_effect"}),
    "oats": ("oats.csv", "gen", ["yield"], {"blocks": "rep", "variance": "pooled"}),
    "litter": ("litter.csv", "dose", ["weight"], {"covariates": ["gesttime", "number"]}),
    "ratpup": ("ratpup.csv", "Treatment", ["weight"], {"cluster": "Litter"}),
    "star": ("star.csv", "cltype", ["math"], {"cluster": "sch"}),
    "btheb": (
        "btheb.csv",
        "treatment",
        BDI,
        EACH | {"covariates": "bdi.pre", "missing": "available"},
    ),
    "antidepressant": (
        "antidepressant.csv",
        "THERAPY",
        ["CHANGE"],
        VISITS | {"covariates": "BASVAL", "missing": "model"},
    ),
    "reasoning": (
        "reasoning.csv",
        "condition",
        ["response"],
        {"subject": "id", "within": ["validity", "believability"]}
        | {"repeats": "mean", "hypothesis": "effects"},
    ),
    "erp": ("erp.csv", None, None, EACH | {"subject": "Subject", "within": "Condition"}),
    "dti": ("dti.csv", None, TRACT, EACH | {"slope": "pasat", "missing": "drop"}),
    "airway": (
        "airway_counts.csv.gz",
        "dex",
        None,
        FDR
        | {"sample_sheet": "airway_samples.csv", "blocks": "celltype"}
        | {"transform": "log_cpm", "variance": "moderated"},
    ),
    "ubilength": (
        "ubilength.csv.gz",
        "condition",
        None,
        FDR
        | {"sample_sheet": "ubilength_samples.csv", "na": "0", "missing": "available"}
        | {"transform": "log", "variance": "moderated", "hypothesis": "control", "control": "Ctrl"},
    ),
    "p53": (
        "p53_genes.csv.gz",
        "status",
        None,
        {"sample_sheet": "p53_samples.csv", "response_sets": "p53_sets.gmt"}
        | {"statistic": "scaled_ats", "error_rate": "fdr"},
    ),
}
MADE_UP = {
    "a million rows": ("million.csv", "arm", None, EACH),
    "500 groups": ("ratings.csv", "item", ["rating"], {}),
}
JOBS = REAL | MADE_UP


def make_up(folder):
    """A million rows of 20 skewed responses in 4 arms, and 35,000 ratings of 500 items."""
    import pandas as pd

    rng = np.random.default_rng(0)
    arm = rng.integers(4, size=10**6)
    values = rng.lognormal(0.002 * arm[:, None], 1, (len(arm), 20)).round(3)
    table = pd.DataFrame(values).add_prefix("y").assign(arm=np.array([*"ABCD"])[arm])
    table.to_csv(folder / "million.csv", index=False)
    shares = rng.lognormal(0, 0.8, 500)
    item = np.repeat(range(500), 5 + rng.multinomial(32_500, shares / shares.sum()))
    rating = np.clip(np.rint(rng.normal(rng.normal(3.8, 0.4, 500)[item])), 1, 5).astype(int)
    table = pd.DataFrame({"item": [f"item {i}" for i in item], "rating": rating})
    table.to_csv(folder / "ratings.csv", index=False)


def analyse(name, folder):
    import qfmct_jax as qf

    file, groups, responses, options = JOBS[name]
    files = {
        key: folder / options[key] for key in ("sample_sheet", "response_sets") & options.keys()
    }
    options, data = options | files, folder / file
    if "na" in options:
        data = qf.read_table(data, na=options.pop("na"))
    return qf.compare(data, groups, responses, **options)


if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    if name == "make up":
        make_up(folder)
    else:
        print(result := analyse(name, folder))
        print(f"{result.resampling}, {result.calibration}")
