"""Importance sampling of rare violations."""
