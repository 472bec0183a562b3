"""Solving and evaluating plans, and what the engineer reads about them."""
