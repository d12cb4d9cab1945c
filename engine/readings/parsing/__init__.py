"""From a file to its series, whatever its form. Nothing here needs the network."""
