"""``market run``: a simulation beside its theory."""
