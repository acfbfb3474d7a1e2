"""From a log to a scenario: `reading`, `estimating`, `drafting` and `checking`, in that order.

`command` runs them. Parsing files is in `market.readers`, and the statistics are in
`analytics.fitting`.
"""
