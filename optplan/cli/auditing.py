"""The commands derive audit."""


def derive() -> None:
    raise NotImplementedError


def audit() -> None:
    raise NotImplementedError
