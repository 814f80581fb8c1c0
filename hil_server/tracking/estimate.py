"""A Kalman filter for the distance along the route and for the speedometer's scale."""

import math
from dataclasses import dataclass, replace

# The speedometer's scale.
SCALE_SD = 0.03  # Tyre wear and the maker's margin.
SCALE_LIMITS = (0.85, 1.15)  # Beyond these it is a fault, which the filter must not learn.
SCALE_VARIANCE_PER_M = 2e-7  # It may drift by 1.4 % over a kilometre, so a wrong scale is unlearnt.
# The odometer's drift.
VARIANCE_M2_PER_M = 0.4  # The driven line is longer or shorter than the route's: about 6 m in 100.
VARIANCE_M2_PER_S = 0.3  # Speed changes between readings: about 0.5 m in a second.


@dataclass(frozen=True, slots=True)
class Estimate:
    t_s: float
    along_m: float  # Not wrapped: it grows lap by lap.
    variance_m2: float
    scale: float = 1.0
    covariance_m: float = 0.0
    scale_variance: float = SCALE_SD**2

    @property
    def sd_m(self) -> float:
        return math.sqrt(self.variance_m2)

    def moved(self, t_s: float, odometer_m: float, unseen_m: float, roughness: float) -> "Estimate":
        """`unseen_m` is how far the odometer itself may be out, for want of readings.

        `roughness` is 1 for a good speed signal, and more for a poor receiver's.
        """
        carried = self.variance_m2 + odometer_m * (2 * self.covariance_m + odometer_m * self.scale_variance)
        drift = VARIANCE_M2_PER_M * abs(odometer_m) + VARIANCE_M2_PER_S * abs(t_s - self.t_s)
        return Estimate(
            t_s,
            self.along_m + self.scale * odometer_m,
            carried + drift * roughness**2 + unseen_m**2,
            self.scale,
            self.covariance_m + odometer_m * self.scale_variance,
            self.scale_variance + SCALE_VARIANCE_PER_M * abs(odometer_m),
        )

    def corrected(self, surprise_m: float, fix_sd_m: float) -> "Estimate":
        total_m2 = self.variance_m2 + fix_sd_m**2
        gain, scale_gain = self.variance_m2 / total_m2, self.covariance_m / total_m2
        return replace(
            self,
            along_m=self.along_m + gain * surprise_m,
            variance_m2=(1 - gain) * self.variance_m2,
            scale=min(max(self.scale + scale_gain * surprise_m, SCALE_LIMITS[0]), SCALE_LIMITS[1]),
            covariance_m=(1 - gain) * self.covariance_m,
            scale_variance=self.scale_variance - scale_gain * self.covariance_m,
        )
