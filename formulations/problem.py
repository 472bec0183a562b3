"""A planning problem, as every solver sees it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import default_rng

from formulations import life
from formulations.arithmetic import Array, Mask, Number
from formulations.arithmetic.interval import EPSILON
from formulations.criterion import Criterion
from formulations.errors import refuse
from formulations.information import Information
from formulations.space import Boxes, Space
from formulations.spec import Scenario, Spec
from formulations.variables import TOLERANCE


class Problem:
    """Minimise a criterion of F = Σ units × M(inputs) over the plans of a Space."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.space = spec, Space(spec)
        self.scenarios = spec.scenarios or (Scenario(spec.values),)
        self.information = Information(spec, [scenario.values for scenario in self.scenarios])
        self.names = spec.values.names(spec.stresses)
        goal = spec.goal
        self.gradients = np.array(
            [life.gradient(s.values, goal.estimate, goal.probability) for s in self.scenarios]
        )
        every = [scenario.values for scenario in self.scenarios]
        logs = [life.log_life(v.model, v.at_use(), goal.estimate, goal.probability) for v in every]
        if not (np.isfinite(self.gradients).all() and (np.abs(logs) < 500).all()):
            raise refuse(
                "goal.estimate",
                f"the {goal.estimate} is 0, infinite or beyond floating point at these values",
                "Check the model's values; a quantile's probability must be above the chance of "
                "having failed at time 0 and below that of ever failing",
            )

    def typical_plans(self, count: int = 12) -> Array:
        """Scattered settings, the same each time, that need not keep the limits."""
        space, random = self.space, default_rng(0)
        spread = random.uniform(0.2, 1.0, (count, len(space.lo)))
        counts = np.array([v.kind == "count" for v in space.variables])
        x = space.lo + spread * (space.hi - space.lo)
        x = np.where(counts, np.minimum(np.round(x), space.lo + 5), x)
        x[:, space.units] = (space.hi[space.units] > 0) * max(space.total, 1) / space.groups
        return x

    def typical_inputs(self) -> Array:
        """The inputs of typical plans. Steps are given equal, moderate lengths."""
        space, x = self.space, self.typical_plans()
        untils = space.arrangement.untils
        inputs = space.inputs(x)
        if any(space.free[untils]):
            lengths = np.flatnonzero(space.input_map[0][:, untils].any(1))
            top = space.hi[untils].max()
            scales = np.geomspace(1e-5, 1 / len(lengths), len(x))[:, None] * top
            inputs[:, 0, lengths] = (
                scales if space.arrangement.interval is None else np.ceil(scales)
            )
        return inputs

    @cached_property
    def criterion(self) -> Criterion:
        size, count = len(self.names), len(self.scenarios)
        targets = {
            "variance": self.gradients[..., None],
            "A": np.broadcast_to(np.eye(size), (count, size, size)),
            "D": None,
        }[self.spec.goal.criterion]
        weights = np.array([scenario.weight for scenario in self.scenarios])
        worst = self.spec.goal.over_scenarios == "worst-case"
        return Criterion(targets, weights, worst, self._basis())

    def _basis(self) -> Array:
        """Invert the QR factor of typical plans' rows, which avoids squaring their condition."""
        units = self.typical_plans()[:, self.space.units]
        rows, weights = [], []
        for features, local in self.information.factors(self.typical_inputs()):
            jacobian = np.tensordot(features, self.information.loadings, 1)
            weight = np.diagonal(local, 0, -2, -1) * (units / len(units))[..., None, None]
            rows.append(jacobian.reshape(-1, len(self.names)))
            weights.append(np.moveaxis(weight, -2, 0).reshape(len(self.scenarios), -1))
        jacobian = np.concatenate(rows)
        found = []
        for weight in np.sqrt(np.clip(np.nan_to_num(np.concatenate(weights, 1)), 0, 1e200)):
            seen = weight > 1e-30
            padded = np.vstack([jacobian[seen], np.zeros((len(self.names),) * 2)])
            _, singular, right = np.linalg.svd(padded, full_matrices=False)
            unseen = right[singular <= 1e-9 * singular[0]] * (weight.max() if seen.any() else 1.0)
            stacked = np.vstack([jacobian[seen] * weight[seen, None], unseen])
            stacked = stacked[np.argsort(-np.abs(stacked).max(1))]
            found.append(np.triu(np.linalg.inv(np.linalg.qr(stacked, mode="r"))))
        return np.array(found)

    @cached_property
    def loadings(self) -> Array:
        """`Information.loadings` in the criterion's basis: (terms, scenarios, local, p)."""
        return self.information.loadings[:, None] @ self.criterion.basis

    def matrices(self, inputs: Array) -> Array:
        """One unit's information in the criterion's basis: (..., scenarios, p, p)."""
        total: Number = 0.0
        loadings = self.loadings
        with np.errstate(all="ignore"):
            for features, local in self.information.factors(inputs):
                flat = features @ loadings.reshape(len(loadings), -1)
                jacobian = flat.reshape(features.shape[:-1] + loadings.shape[1:])
                total = total + jacobian.mT @ (local @ jacobian)
        if not np.isfinite(total.sum()):  # beyond floating point: the search avoids such plans
            total[~np.isfinite(total).all((-2, -1))] = 0.0
        result: Array = total
        return result

    def gains(self, inputs: Array, duals: Array) -> Array:
        """Σ tr(U'·M·U) at inputs (sets, conditions, inputs), with one U for each set."""
        directed = np.einsum("tsap,bspr->btsar", self.loadings, duals)
        total: Number = 0.0
        for features, local in self.information.factors(inputs):
            flat = features @ directed.reshape(*directed.shape[:2], -1)
            along = flat.reshape(features.shape[:2] + directed.shape[2:])
            total = total + np.einsum("bcsar,bcsad,bcsdr->bc", along, local, along)
        return np.where(np.isfinite(total), total, 0.0)

    def objective(self, x: Array) -> Array:
        """The criterion of plans (plans, variables), whether or not they keep the limits."""
        matrices = self.matrices(self.space.inputs(x))
        return self.criterion.value(weighted_sum(x[:, self.space.units], matrices))

    def failures(self, x: Array) -> Array:
        """The failures to expect at each point of a life test, in the scenario with fewest."""
        return self.information.failure_chances(self.space.inputs(x)) * x[..., self.space.units]

    def feasible(self, x: Array) -> Mask:
        good = self.space.keeps_limits(x)
        if least := self.spec.limits.min_failures:
            good &= (self.failures(x) >= least * (1 - TOLERANCE)).all(-1)
        return good

    def input_ranges(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Enclose each group's inputs over boxes: two arrays (boxes, groups, inputs)."""
        space, width = self.space, self.information.width
        lo, hi = lo[:, : space.settings], hi[:, : space.settings]
        plus, minus = np.maximum(space.input_map, 0), np.minimum(space.input_map, 0)
        ends = [
            np.tensordot(a, plus, (1, 2)) + np.tensordot(b, minus, (1, 2)) + space.input_offset
            for a, b in ((lo, hi), (hi, lo))
        ]
        slot = np.arange(ends[0].shape[-1]) % width
        rounded = (np.count_nonzero(space.input_map, axis=2) > 1) & (slot != width - 1)
        floor = np.select([slot == width - 1, slot == width - 2], [1.0, 0.0], -np.inf)
        low = np.maximum(ends[0] - 2 * EPSILON * rounded * np.abs(ends[0]), floor)
        return low, np.maximum(ends[1] + 2 * EPSILON * rounded * np.abs(ends[1]), low)

    @cached_property
    def watched_information(self) -> Information:
        design = replace(self.spec.design, interval=None)
        return Information(replace(self.spec, design=design), self.information.scenarios)

    @property
    def watchable(self) -> bool:
        """Whether this is a life test whose inspections must be added up one by one."""
        information = self.information
        summed = not (information.smooth_in_count or information.endless)
        return summed and information.model.data == "lifetimes"

    def as_watched(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Turn ranges of inputs into those of a test that is watched for their longest time.

        With `watched_information`, that tells at least as much as any of their inspections.
        """
        longest = np.minimum(high[..., -2] * high[..., -1], self.spec.limits.duration or np.inf)
        low, high = low.copy(), high.copy()
        for end in (low, high):
            end[..., -2], end[..., -1] = longest * (1 + 4 * TOLERANCE), 1.0
        return low, high

    def cheapened(self, inputs: Array) -> Array:
        """Inputs with nearly the same information and fewer terms, for a search to steer by."""
        if self.watchable and self.space.free[self.space.arrangement.inspections]:
            fewer = np.minimum(inputs[..., -1], 48)
            inputs[..., -2], inputs[..., -1] = inputs[..., -2] * inputs[..., -1] / fewer, fewer
        return inputs

    def narrow(self, lo: Array, hi: Array, **options: Number) -> Boxes:
        """`Space.narrow`, with the units that `min_failures` needs."""
        space = self.space
        boxes = space.narrow(lo, hi, **options)
        if not (least := self.spec.limits.min_failures) or not boxes.alive.any():
            return boxes
        rows, lo = np.flatnonzero(boxes.alive), boxes.lo
        low, high = (
            e.reshape(-1, e.shape[-1]) for e in self.input_ranges(lo[rows], boxes.hi[rows])
        )
        with np.errstate(all="ignore"):
            chance = self.information.most_chances(low, high).min(1).reshape(len(rows), -1)
        margin = options.get("margin", 2 * TOLERANCE)
        needed = least * (1 - margin - 1e-9 * np.sign(margin)) / np.maximum(chance, 1e-100)
        lo[rows, space.units] = np.maximum(lo[rows, space.units], needed)
        again = space.narrow(lo, boxes.hi, **options)
        return again._replace(alive=again.alive & boxes.alive)

    def unit_ranges(self, boxes: Boxes) -> tuple[Array, Array, Array]:
        """Ranges of units, and a total, that hold a plan at least as good as each in the boxes.

        More units never lose information, so a plan may be topped up to the shares' floors at the
        largest total.
        """
        space = self.space
        floor = space.share_floor(boxes.total) * (1 - 4 * TOLERANCE)
        lower = np.maximum(boxes.lo[:, space.units], floor)
        upper = np.maximum(boxes.hi[:, space.units], lower)
        return lower, upper, np.clip(boxes.total, lower.sum(1), upper.sum(1))


def weighted_sum(units: Array, matrices: Array) -> Array:
    """F = Σ units × M, for units (plans, groups) and matrices (plans, groups, ...)."""
    flat = units[:, None, :] @ matrices.reshape(*matrices.shape[:2], -1)
    return flat.reshape(len(flat), *matrices.shape[2:])
