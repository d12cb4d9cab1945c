"""The calibration as a product: a fit that an .inp can hold, that file, and a report on it."""
