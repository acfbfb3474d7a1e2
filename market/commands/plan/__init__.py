"""A plan over time: from theory, corrected by simulation, and confirmed on fresh seeds."""
