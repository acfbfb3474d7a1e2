"""Writing a fitted model as a commented scenario file."""
