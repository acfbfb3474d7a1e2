"""From a scenario to estimates: replications, their length, their workers and their sums."""
