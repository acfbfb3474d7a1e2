"""Reproduces Hosseini and Tan, "Modelling and Analysis of a Cooperative Service Network"."""
