"""The view of a market's loops: stocks and flows, users against providers, and captions."""
