"""``market demo``: the five papers' markets and a launch, in one report."""
