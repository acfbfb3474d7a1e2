"""Reproduces Sinha, Rangaraj and Hemachandra's paper on pricing surplus server capacity."""
