"""The reason for an overload, in words."""


def too_much(
    work: float, capacity: float, what: str = "the arriving work", of: str = "the servers can do"
) -> str:
    """Return a clause that gives ``work`` as a share of ``capacity``."""
    if capacity <= 0:
        return f"there is no capacity for {what}"
    return f"{what} is {work / capacity:,.0%} of what {of}"
