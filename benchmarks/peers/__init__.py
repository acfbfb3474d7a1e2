"""The workloads on other tools. Each function returns the watched class's waits after warm-up."""
