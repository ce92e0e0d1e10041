"""What a run measured: as an object, a table, files and a figure."""
