"""Panels of lines on a sheet that is fit to print. Nothing here knows of markets."""

import os
import sys
from contextlib import suppress

# matplotlib refuses to load if this names a backend that it lacks, and we use none. So import this
# package before matplotlib.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
finally:
    if _backend:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
