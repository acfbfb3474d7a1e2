"""From a scenario to estimates: replications, verdicts, timelines, overload and promises."""
