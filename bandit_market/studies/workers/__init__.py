"""Where cells are played: on this machine's cores, or on a Dask cluster."""
