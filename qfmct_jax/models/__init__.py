"""Samples to estimates and scores, one parameter a file."""
