"""Day after day: the register of leaks."""
