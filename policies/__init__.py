"""Decision rules, and the solvers that find the best ones."""
