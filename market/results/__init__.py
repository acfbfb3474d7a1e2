"""What each command returns: figures, tables, and the page that presents them."""
