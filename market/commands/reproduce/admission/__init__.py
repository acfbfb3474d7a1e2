"""Reproduces Dimitrakopoulos and Burnetas's paper on service rate flexibility."""
