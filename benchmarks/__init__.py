"""Scripts that measure accuracy and speed; the docs quote their output."""
