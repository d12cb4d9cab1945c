"""EPANET models: reading, zones and distances."""
