"""The commands ``solve``, ``run`` and ``demo``."""
