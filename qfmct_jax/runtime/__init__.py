"""How a job runs: memory, chunks, threads, devices and hosts."""
