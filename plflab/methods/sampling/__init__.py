"""Monte Carlo simulation, in memory, streamed or on a cluster."""
