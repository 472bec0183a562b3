"""The commands fit update."""


def fit() -> None:
    raise NotImplementedError


def update() -> None:
    raise NotImplementedError
