"""Cumulants with Gaussian mixtures (Prusty 2019, sections 4.3.2 and 4.3.4)."""
