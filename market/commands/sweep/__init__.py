"""``market sweep``: a scenario under many settings."""
