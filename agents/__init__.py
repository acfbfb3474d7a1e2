"""The Mesa agents, one role a file."""
