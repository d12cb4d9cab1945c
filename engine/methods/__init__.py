"""The table of methods, their settings, and the one pipeline that runs them."""
