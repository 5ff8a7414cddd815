"""From replicates to decisions."""
