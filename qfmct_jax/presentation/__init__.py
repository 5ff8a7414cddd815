"""Values to text, tables, figures and the report."""
