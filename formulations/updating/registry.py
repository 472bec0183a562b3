"""The models that can be updated. A new update is one module and one entry here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from formulations.errors import refuse
from formulations.models.base import Model
from formulations.models.gamma import Gamma
from formulations.models.inverse_gaussian import InverseGaussian
from formulations.models.wiener import Wiener
from formulations.observations import Readings
from formulations.updating import gamma, rising, wiener
from formulations.updating.priors import Priors
from formulations.updating.summaries import Belief

# From one unit's priors and readings to the method's name, and beliefs from time 0 on.
Update: TypeAlias = Callable[
    [Model, Priors, Readings, np.random.Generator], tuple[str, Iterator[Belief]]
]
UPDATES: dict[str, Update] = {
    Wiener.kind: wiener.update,
    Gamma.kind: gamma.update,
    InverseGaussian.kind: rising.update,
}
_REASONS = {
    "specimens": "a specimen is destroyed by its one reading, so it has no remaining life",
    "lifetimes": "a life model has no degradation readings to learn a unit's state from",
}


def update_of(model: Model) -> Update:
    """Return a model's update, or refuse with the reason that it has none."""
    if model.kind not in UPDATES:
        cause = _REASONS.get(model.data, "no update is written for it")
        remedy = f"Use one of {', '.join(UPDATES)}; or add the new data to the old and fit again"
        raise refuse("model.kind", f"'{model.kind}' cannot be updated: {cause}", remedy)
    if refusal := model.refusal("nominal-life"):
        raise refuse("model", *refusal)
    return UPDATES[model.kind]
