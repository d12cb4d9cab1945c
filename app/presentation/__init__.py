"""Words, units and map layers, shared by the pages, the reports and the command line."""
