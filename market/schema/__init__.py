"""The sections of a scenario that every kind shares, and dotted keys."""
