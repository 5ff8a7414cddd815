"""Sizes past which input is refused at once. docs/files.md lists them for users."""

FILE_BYTES = 2**29
UNPACKED_BYTES = 2**30
COLUMNS = 200_000
CELLS = 5 * 10**7
GROUPS = 2_000
HYPOTHESES = 10**6
RESAMPLES = 10**9
SEED = 2**63 - 1
# Statistics hold fourth powers of ratios of the data, which must stay within float64.
MAGNITUDE = 1e35
