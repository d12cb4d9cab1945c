"""What one more day of readings would tell about a leak, and where the loggers should stand for it."""
