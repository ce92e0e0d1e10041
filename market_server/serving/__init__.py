"""Serving a run to agents: seats, keys, the socket and its loop."""
