"""Queueing theory, game theory, output statistics and charts: pure functions and data frames."""
