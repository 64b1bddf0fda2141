"""A plan's thresholds on the scale of z, and where normal theory moves them with the looks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.common.argument_checks import probability
from pymc_gpdesign.sizing.calibration.normal_theory import NullDensity
from pymc_gpdesign.sizing.calibration.spending import Spending, cumulative_errors, spent_by
from pymc_gpdesign.trial.protocol import Interval, TrialProtocol
from pymc_gpdesign.trial.rules import Rules, Thresholds

MOST_ITERATIONS, Z_TOLERANCE = 20, 2e-4


@dataclass(frozen=True)
class PlannedBoundaries:
    """One target's thresholds as probits, with an element for each planned analysis.

    Attributes
    ----------
    information : ndarray
        The planned information.
    success : ndarray or None
        The z for success, which is infinite where an analysis is skipped. None leaves it to theory.
    pp_floor, fp_floor : ndarray
        The probits of the thresholds for futility on PP and on FP, or minus infinity.
    alpha, spending : optional
        As in `calibrate`.
    """

    information: np.ndarray
    success: np.ndarray | None
    pp_floor: np.ndarray
    fp_floor: np.ndarray
    alpha: float | None
    spending: Spending

    @classmethod
    def of(
        cls, rules: Rules, information: np.ndarray, alpha: float | None, spending: Spending
    ) -> "PlannedBoundaries":
        """Return the boundaries of these rules, after checking that they are a whole plan."""
        if spending is not None or alpha is not None:
            alpha = probability("alpha", alpha)
        if rules.success is None and spending is None:
            raise ValueError("Rules without `success` need alpha and spending.")
        protocol = TrialProtocol.of_target(tuple(information), Interval("", 0, math.inf))
        # Floors are laid out only beside some threshold for success.
        laid_out = replace(rules, success=0.5) if rules.success is None else rules
        levels = Thresholds.of(laid_out, protocol).levels
        if not 0 < levels["success"][-1, 0] < 1:
            raise ValueError("The plan needs a threshold for success at its final analysis.")
        success, pp_floor, fp_floor = (
            ndtri(np.nan_to_num(levels[name][:, 0], nan=if_skipped))
            for name, if_skipped in {"success": 1, "posterior_futility": 0, "futility": 0}.items()
        )
        given = None if rules.success is None else success
        return cls(information, given, pp_floor, fp_floor, alpha, spending)

    def forms(self, binding: bool | None) -> list["PlannedBoundaries"]:
        """Return the boundaries under which the error must hold: with the floors if they bind.

        Bare rules do not say whether they do. Their planned error shows it, by being nearer to
        alpha one way than the other. Without alpha, the error is held both ways.
        """
        no_floor = np.full(len(self.information), -np.inf)
        both = [replace(self, pp_floor=no_floor, fp_floor=no_floor), self]
        if binding is not None or self.success is None:
            return [both[bool(binding)]]
        if (alpha := self.alpha) is None:
            return both
        return [min(both, key=lambda form: abs(form._implied_errors()[-1] - alpha))]

    def updated_z(self, history: list[np.ndarray], used_z: list[float]) -> np.ndarray:
        """Return the z for success, or infinity where an analysis is skipped.

        `history` has the information of every analysis, as it was foreseen at each one so far.
        """
        if self.success is None or np.isinf(self.fp_floor).all():
            return self._moved_z(history[-1], used_z, np.zeros(len(self.information)))
        # FP predicts the final threshold of its own time, which in turn depends on FP's floor.
        predicted_z = np.full(len(self.information), self.success[-1])
        for t, information in enumerate(history):
            for _ in range(MOST_ITERATIONS):
                z = self._moved_z(information, used_z[:t], predicted_z)
                if math.isinf(z[-1]) or abs(z[-1] - predicted_z[-1]) < Z_TOLERANCE:
                    break
                predicted_z[t:] = z[-1]
        return z

    def _moved_z(
        self, information: np.ndarray, used_z: list[float], predicted_z: np.ndarray
    ) -> np.ndarray:
        """Return the z that spend the planned errors at this information.

        Each z keeps its planned distance from normal theory, as that distance holds what
        calibration has found. The first analyses keep the z that they used.
        """
        if self.spending is None:
            planned_errors = errors = self._implied_errors()
        else:
            assert self.alpha is not None
            planned_errors = errors = cumulative_errors(self.spending, self.alpha, self.information)
        if isinstance(self.spending, str):
            fractions = information[:-1] / self.information[-1]
            errors = np.append(spent_by(self.spending, errors[-1], fractions), errors[-1])
        offsets = np.zeros(len(errors))
        if self.success is not None:
            floors = self._floors(self.information, self.success[-1])
            theoretical_z = self._z_that_spends(planned_errors, self.information, floors, [])
            both_finite = np.isfinite(self.success) & np.isfinite(theoretical_z)
            offsets[both_finite] = self.success[both_finite] - theoretical_z[both_finite]
        fixed_z = (used_z - offsets[: len(used_z)]).tolist()
        floors = self._floors(information, predicted_z)
        return self._z_that_spends(errors, information, floors, fixed_z) + offsets

    def _z_that_spends(
        self, errors: np.ndarray, information: np.ndarray, floors: np.ndarray, fixed_z: list[float]
    ) -> np.ndarray:
        """Return normal theory's z for these cumulative errors, after the first that are fixed.

        An analysis whose information is NaN does not take place.
        """
        density, z = NullDensity(), np.full(len(errors), np.inf)
        for t in np.flatnonzero(~np.isnan(information)).tolist():
            if t < len(fixed_z):
                z[t] = fixed_z[t]
            elif self.success is None or np.isfinite(self.success[t]):
                z[t] = density.threshold(information[t], errors[t])
            density.advance(information[t], z[t], floors[t])
        return z

    def _implied_errors(self) -> np.ndarray:
        """Return the cumulative errors that the planned thresholds spend, by normal theory."""
        assert self.success is not None
        density, errors = NullDensity(), []
        floors = self._floors(self.information, self.success[-1])
        for information, z, floor in zip(self.information, self.success, floors, strict=True):
            density.advance(information, z, floor)
            errors.append(density.spent)
        return np.array(errors)

    def _floors(self, information: np.ndarray, predicted_z: np.ndarray | float) -> np.ndarray:
        """Return the z below which each analysis stops, if FP predicts the final `predicted_z`."""
        share = np.minimum(information / self.information[-1], 1 - 1e-9)
        # Under a flat prior, the probit of FP is (z - final z * sqrt(share)) / sqrt(1 - share).
        by_fp = predicted_z * np.sqrt(share) + self.fp_floor * np.sqrt(1 - share)
        return np.fmax(self.pp_floor, by_fp)
