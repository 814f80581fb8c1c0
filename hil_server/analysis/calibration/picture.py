"""The fitted curve over the data, and how much was driven at each speed."""

import io

import numpy as np
from matplotlib.figure import Figure

from hil_server.analysis.calibration.calibration import RANGE_QUANTILES, Calibration

CURVE_COLOUR, DATA_COLOUR, OPTIMUM_COLOUR = "#1558b0", "#5f6368", "#188038"
PICTURE_MARK = "Matplotlib"  # It names itself at the start of the file.
SLOWEST_DRAWN_KMH = 10.0
MAX_DRAWN_POINTS = 5000
BIN_KMH = 5.0


def picture_png(calibration: Calibration) -> bytes:
    intervals, curve, factor = calibration.intervals, calibration.curve, calibration.cost_per_amount
    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    costs, times = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    top_kmh = max(intervals.speed_kmh.max(), 2 * SLOWEST_DRAWN_KMH) + BIN_KMH
    speeds_kmh = np.linspace(SLOWEST_DRAWN_KMH, top_kmh, 200)

    # What remains of each interval's cost once the fit's share for speeding up and climbing is taken out.
    # Intervals with the fuel cut off tell nothing about it.
    driven = intervals[(intervals.speed_kmh >= SLOWEST_DRAWN_KMH) & (curve.rate(intervals) > 0)]
    driven = driven[np.arange(0, len(driven), len(driven) // MAX_DRAWN_POINTS + 1)]
    levelled = curve.steady_per_km(driven.speed_kmh) + (driven.rate - curve.rate(driven)) / driven.speed_kmh
    steady = driven.is_steady
    taken_out = "acceleration and grade" if curve.form.grade else "acceleration"
    for rows, alpha, label in ((steady, 0.6, "Nearly steady"), (~steady, 0.15, "Changing speed")):
        points = driven.speed_kmh[rows], levelled[rows] * factor
        costs.scatter(*points, 8, DATA_COLOUR, alpha=alpha, linewidths=0, label=label)

    fitted = curve.steady_per_km(speeds_kmh) * factor
    band = np.quantile(
        [rival.steady_per_km(speeds_kmh) for rival in calibration.rivals], RANGE_QUANTILES, axis=0
    )
    costs.fill_between(speeds_kmh, *band * factor, color=CURVE_COLOUR, alpha=0.2, linewidth=0)
    costs.plot(speeds_kmh, fitted, color=CURVE_COLOUR, linewidth=2, label="Fitted curve, with its 90 % band")
    title = "The data cannot place an optimum"
    if calibration.refusal is None:
        low_kmh, high_kmh = calibration.optimum_range_kmh
        title = f"Least cost at {curve.optimum_kmh:.0f} km/h (range {low_kmh:.0f} to {high_kmh:.0f})"
        costs.axvspan(low_kmh, high_kmh, color=OPTIMUM_COLOUR, alpha=0.12, linewidth=0)
        costs.axvline(curve.optimum_kmh, color=OPTIMUM_COLOUR, label="Optimum, with its range")
    costs.set(title=title, ylabel=calibration.cost_unit, ylim=(0, 2.5 * max(np.median(fitted), 1)))
    costs.legend(title=f"Measurements have {taken_out} taken out", loc="upper right")

    bins = np.arange(0, top_kmh + BIN_KMH, BIN_KMH).tolist()
    times.hist(intervals.speed_kmh, bins, weights=intervals.duration_s, color=DATA_COLOUR, rwidth=0.9)
    times.set(xlabel="Speed, km/h", ylabel="Driven, s", xlim=(0, top_kmh))
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()
