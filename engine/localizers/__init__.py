"""From estimates and readings to the pipes to survey."""
