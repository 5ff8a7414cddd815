"""Simulated data sets through the same engine: error rates, power, sample size."""
