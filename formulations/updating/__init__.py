"""Bayesian updates of a unit in service, and its remaining life."""
