"""Solvers: one module each, behind one protocol, in one registry."""
