"""Serving a run to agents: slots, keys, the socket and its loop."""
