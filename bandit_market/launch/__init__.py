"""One run on this machine: as real processes, or in one process."""
