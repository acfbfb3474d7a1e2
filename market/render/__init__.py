"""A page rendered for the terminal or the browser."""
