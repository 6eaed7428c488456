"""What is computed on paths: a level becomes work, and a worker runs a batch of it."""
