"""Where the network lies: its coordinates, what is drawn under it, and the names of its streets."""
