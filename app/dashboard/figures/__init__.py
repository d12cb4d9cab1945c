"""Plotly figures, as plain functions of the engine's results."""
