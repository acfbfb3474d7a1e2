"""``market solve``: the best policy by theory, without simulating it."""
