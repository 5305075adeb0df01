"""Polynomial chaos (Palahalli 2023, chapters 2 and 5)."""
