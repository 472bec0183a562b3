"""An instance as plain data that any process can solve, with its "fit" values fitted once."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from optplan.instance import Instance, check_instance
from optplan.instance.document import Table
from optplan.planning.question import Question, pose

_FIT_DEPENDS_ON = ("time_unit", "stress", "model", "data", "goal")


@dataclass(frozen=True)
class Case:
    document: Table
    path: Path | None = None
    data: str | None = None  # a digest of the data file, if solving has to read it
    warnings: tuple[str, ...] = ()  # the fit's

    def instance(self) -> Instance:
        return check_instance(self.document, self.path)

    def inputs(self) -> list[Any]:
        """All that a result depends on."""
        return [self.document, self.data, self.warnings]


class Fits:
    """Makes cases, and remembers each fit for the instances that share its model and data."""

    def __init__(self) -> None:
        self._known: dict[str, Question | InputError] = {}

    def _fitted(self, instance: Instance) -> Question:
        key = json.dumps([instance.document.get(name) for name in _FIT_DEPENDS_ON])
        key += repr((instance.path, instance.uncertainty))
        if key not in self._known:
            try:
                self._known[key] = pose(instance)
            except InputError as error:
                self._known[key] = error
        if isinstance(found := self._known[key], InputError):
            raise found
        return found

    def case(self, instance: Instance) -> Case:
        if instance.design is None:
            pose(instance)  # which says what is missing
        if not instance.template.unknowns:
            return Case(instance.document, instance.path)
        question = self._fitted(instance)
        if instance.uncertainty.from_fit:  # the scenarios need the fit itself, not only its values
            assert instance.data is not None and instance.data.file is not None
            content = instance.beside(instance.data.file).read_bytes()
            path = (instance.path or Path("instance")).absolute()
            return Case(instance.document, path, hashlib.sha256(content).hexdigest())
        document = instance.document | {"model": question.instance.document["model"]}
        warnings = tuple(warning for warning in question.warnings if warning.startswith("Fit:"))
        return Case(document, instance.path, None, warnings)
