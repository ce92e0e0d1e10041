"""The market, and the server that plays it."""
