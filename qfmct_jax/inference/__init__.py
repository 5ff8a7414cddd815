"""Decisions to estimates, regions, effect sizes and letters."""
