"""Bandit learning in matching markets."""
