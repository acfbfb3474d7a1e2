"""Reproduces Dvir, Hassin and Yechiali's paper on a tandem queue with an alternating server."""
