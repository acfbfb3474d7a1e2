"""Estimating a model from a log that has been read: demand, service, patience and staff."""
