"""Head loss, steady states and their sensitivities."""
