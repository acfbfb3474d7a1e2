"""Simulating a draft scenario, tuning it, and testing it against its log."""
