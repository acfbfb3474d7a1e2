"""Steady-state queueing theory: general results, and a folder for each kind of market."""
