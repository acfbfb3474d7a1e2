"""``market stress``: what a fixed policy does when its inputs differ from the plan."""
