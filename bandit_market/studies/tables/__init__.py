"""Several cells side by side: as a table to read, and as CSV files."""
