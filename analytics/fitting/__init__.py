"""Estimates from a log of customers: arrivals, service and patience, each with its interval."""
