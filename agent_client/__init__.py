"""Policies, and the client that plays them."""
