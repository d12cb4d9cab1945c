"""Seepline's own sample town, and the script that makes it."""
