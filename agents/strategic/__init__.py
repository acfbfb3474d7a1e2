"""Agents who make decisions between periods."""
