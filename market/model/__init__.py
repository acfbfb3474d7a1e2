"""The Mesa model, and the specification of a run."""
