"""Windows, cell problems, their bounds, and the pool with its cache."""
