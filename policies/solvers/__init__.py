"""Solvers: the optimal policy of each kind of market, with any of its decisions fixed."""
