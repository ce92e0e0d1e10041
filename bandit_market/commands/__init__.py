"""One module per command. Each parses, calls the Python API and prints."""
