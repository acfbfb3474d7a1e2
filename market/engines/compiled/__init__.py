"""The ``compiled`` engine: the floor of ``agents``, step for step, as one Numba kernel.

Each function here mirrors a method of the agents and does the same arithmetic in the same order.
Both engines take their decision rules from `policies`.

The kernel allocates nothing and draws no random number: it returns to Python whenever a block of
numbers or the pool of customers runs out.
"""
