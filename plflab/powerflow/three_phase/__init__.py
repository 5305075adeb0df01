"""Unbalanced load flow. pandapower models the elements, and power-grid-model solves the batches."""
