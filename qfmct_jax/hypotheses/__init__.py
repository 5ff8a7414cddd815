"""Names and matrices to a structured family."""
