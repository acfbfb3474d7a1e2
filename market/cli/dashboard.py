def app() -> None:
    raise NotImplementedError
