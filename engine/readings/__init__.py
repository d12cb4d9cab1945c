"""Sensor files: from tables to readings in SI."""
