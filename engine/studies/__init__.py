"""Simulated leaks, sensor placement and comparisons of methods."""
