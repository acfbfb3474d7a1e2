"""One folder for each command: its work, its typed result and its page."""
