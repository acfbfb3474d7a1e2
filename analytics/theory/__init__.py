"""Steady-state formulas, one market or queue family a module."""
