"""The commands sweep bench."""


def sweep() -> None:
    raise NotImplementedError


def bench() -> None:
    raise NotImplementedError
