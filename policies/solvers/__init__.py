"""The best policy of each market, with any part of it held."""
