"""The commands simulate."""


def simulate() -> None:
    raise NotImplementedError
