"""Reproduces Yu, Benjaafar and Gerchak's paper on capacity sharing and cost allocation."""
