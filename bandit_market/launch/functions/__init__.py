"""A function from a notebook or a script, made fit to play in another process."""
