"""The statistics, one a file."""
