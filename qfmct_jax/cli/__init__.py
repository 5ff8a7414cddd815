"""Flags and configs in, text out."""
