"""The checks. Each takes a `Subject`, and yields a sentence for each fault that it finds."""
