"""Bayesian inference on an imperfect model, shared by the `map` estimator and the `likelihood` localizer."""
