"""The controllers of a pandapower network, run on many samples at once."""
