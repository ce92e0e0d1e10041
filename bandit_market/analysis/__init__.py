"""Results, however many, as statistics, tables and figures."""
