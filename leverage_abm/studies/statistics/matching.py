"""Finding where a noisy curve meets a level. `gaps` are its relative distances from that level."""

import numpy as np

_CLEAR = 0.05  # a curve that strays less than this between two crossings has crossed once
_NEAR_PEAK = 0.25  # between two places, a curve may peak this much above both


def crossings(places: np.ndarray, gaps: np.ndarray, clear: float = _CLEAR) -> list[float]:
    """Find where straight lines between neighbours cross the level, lowest first."""
    found: list[float] = []
    has_left = True
    for at in range(len(places) - 1):
        has_left |= not abs(gaps[at]) < clear
        if has_left and gaps[at] * gaps[at + 1] <= 0 and gaps[at] != gaps[at + 1]:
            part = gaps[at] / (gaps[at] - gaps[at + 1])
            found.append(float(places[at] + part * (places[at + 1] - places[at])))
            has_left = False
    return found


def spans_beside_peaks(gaps: np.ndarray) -> list[int]:
    """Return where a crossing may hide: beside the first two peaks near the level."""
    before, middle, after = gaps[:-2], gaps[1:-1], gaps[2:]
    is_peak = (before < middle) & (middle > after) & (abs(middle) < _NEAR_PEAK)
    return [int(at) + side for at in np.flatnonzero(is_peak)[:2] for side in (0, 1)]


def smoothed_root(offsets: np.ndarray, gaps: np.ndarray) -> float:
    """Return where a parabola, or else a line, through the points meets 0; or NaN."""
    known = np.isfinite(gaps)
    if known.sum() < 3 or not np.ptp(gaps[known]) > 0:
        return np.nan
    curve = np.polynomial.Polynomial.fit(offsets[known], gaps[known], 2)
    inside = [
        float(one.real)
        for one in curve.roots()
        if not one.imag and abs(one) <= np.abs(offsets).max()
    ]
    if inside:
        return inside[int(np.argmin(np.abs(inside)))]
    slope, level = np.polyfit(offsets[known], gaps[known], 1)
    return float(-level / slope)
