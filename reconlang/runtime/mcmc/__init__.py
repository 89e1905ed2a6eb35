"""Bayesian reconciliation: the prior restricted to the constraints."""
