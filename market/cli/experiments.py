def sweep() -> None:
    raise NotImplementedError


def stress() -> None:
    raise NotImplementedError


def optimize() -> None:
    raise NotImplementedError
