"""Tables, for terminals, notebooks and papers. Nothing here knows of markets."""
