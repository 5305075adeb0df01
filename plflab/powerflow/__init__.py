"""Batch AC load flow. docs/solver.md explains how the parts fit together."""
