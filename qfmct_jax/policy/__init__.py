"""What the data show, what `auto` takes, and what to warn of."""
