"""A user's functions that are marked with ``@market.rule``, and how they are compiled.

Both engines call the compiled function, so they follow the same path even where Numba's arithmetic
is not Python's. The Python function serves only to check it, and to explain a failure.
"""
