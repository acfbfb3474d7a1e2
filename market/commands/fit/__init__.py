"""From a log of customers to a scenario."""
