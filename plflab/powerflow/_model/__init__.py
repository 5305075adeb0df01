"""A pandapower network as plain arrays, and the checks on the way there."""
