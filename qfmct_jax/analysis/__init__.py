"""`compare`: options to a plan, its warnings, and its result."""
