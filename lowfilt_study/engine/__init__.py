"""Running a study: time steps, noise, batches of paths and their fan-out."""
