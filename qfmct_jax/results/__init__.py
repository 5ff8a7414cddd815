"""The result, its regions, tables, plots and report."""
