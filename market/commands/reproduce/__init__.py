"""The five papers' tables and figures, recomputed and simulated."""
