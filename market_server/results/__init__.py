"""What a run measured: as an object, as files and as a figure."""
