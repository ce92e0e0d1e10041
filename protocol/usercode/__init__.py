"""Naming and loading a function of the user's, which both the server and the agents need."""
