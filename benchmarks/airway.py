"""The airway analysis as a user's whole script. Its arguments are the counts and the sheet."""

import sys

import qfmct_jax as qf

counts, sheet = sys.argv[1:]
model = {"blocks": "celltype", "transform": "log_cpm", "variance": "moderated"}
print(qf.compare(counts, "dex", sample_sheet=sheet, **model, per_response=True, error_rate="fdr"))
