"""The command line: options, the terminal, and hosting a run for outside agents."""
