"""Many runs at once: sweeps, stress tests and the search for a better policy."""
