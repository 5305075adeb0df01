"""The clustered cumulant method (Le et al. 2021)."""
