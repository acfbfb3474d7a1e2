"""``market optimize``: a search by simulation for a better policy."""
