"""Cooperative cost games: allocations, the core and partitions."""
