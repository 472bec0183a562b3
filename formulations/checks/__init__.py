"""Checks of the derivation by routes that share none of its algebra.

The routes read a model only through what it states. They differentiate by differences, take
expectations by quadrature and invert dense matrices, in 60-digit arithmetic.
"""
