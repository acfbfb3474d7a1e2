"""Servers and customers, who act in continuous time."""
