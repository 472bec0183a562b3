"""Output files: checked before the work starts, written whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from formulations.errors import Fault, raise_faults, refuse

PathLike: TypeAlias = str | os.PathLike[str]


def _same(first: Path, second: Path) -> bool:
    both = first.exists() and second.exists()
    return first.samefile(second) if both else first.resolve() == second.resolve()


def _obstacle(path: Path, suffixes: Collection[str], taken: list[Path]) -> tuple[str, str] | None:
    if path.is_dir():
        return "is a folder", "Name a file"
    if path.exists() and not path.is_file():
        return "is not an ordinary file", "Name a file"
    if not path.parent.is_dir():
        return "is in a folder that does not exist", "Create the folder, or choose another"
    if any(_same(path, other) for other in taken):
        return "is already an input or output of this command", "Choose another name"
    if suffixes and path.suffix.lower() not in suffixes:
        return "has the wrong ending", f"End the name with {' or '.join(suffixes)}"
    probe = _beside(path)
    probe.touch(exist_ok=False)
    probe.unlink()
    return None


def check_outputs(
    outputs: Mapping[str, tuple[PathLike | None, Collection[str]]], inputs: Iterable[Path] = ()
) -> None:
    """Refuse paths that cannot be written. Each option maps to its path and allowed endings."""
    taken, faults = list(inputs), []
    for option, (name, suffixes) in outputs.items():
        if name is None:
            continue
        try:
            found = _obstacle(Path(name), suffixes, taken)
            taken.append(Path(name))
        except (OSError, ValueError) as error:
            found = (
                f"cannot be written ({getattr(error, 'strerror', error)})",
                "Choose another path",
            )
        if found:
            faults.append(Fault(option, f"{name} {found[0]}", found[1]))
    raise_faults(faults)


def _beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}{path.suffix}")


@contextmanager
def replacing(name: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write, which then takes the file's place in one step."""
    path = Path(name).resolve()
    temporary = _beside(path)
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        cause = f"it cannot be written ({error.strerror or error})"
        raise refuse(str(name), cause, "Free some space, or choose another path") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(name: PathLike, text: str) -> None:
    with replacing(name) as path:
        path.write_text(text, encoding="utf-8", errors="replace", newline="")
