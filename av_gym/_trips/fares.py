"""Fits the lost sale to a log's fares."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from av_gym._geography.base import Geography
from av_gym._geography.network import Network
from av_gym._trips.periods import medians

_SAMPLE = 200_000
_ENOUGH_FARES = 10  # for a pair of places to get a fare of its own


class Fares(NamedTuple):
    base: float
    per_minute: float
    table: np.ndarray | None  # (places, places) to add
    mean: float  # of the fitted fares
    mean_paid: float
    median_error: float

    def summary(self) -> dict[str, Any]:
        return {
            "mean": self.mean,
            "mean_paid": self.mean_paid,
            "median_error": self.median_error,
            "table": self.table is not None,
        }


def fit_fares(paid: np.ndarray, trips: np.ndarray, geography: Geography) -> Fares:
    """`trips` are rows of minute, origin row and column, and the destination's."""
    known = paid > 0  # not refunds, free rides or blanks
    if known.sum() < _ENOUGH_FARES:
        raise ValueError(f"--fares found only {known.sum()} fares above 0; name their column with --fare-column")
    origins, destinations = (
        trips[known, i].astype(np.int32) * geography.shape[1] + trips[known, i + 1] for i in (1, 3)
    )
    paid, rides = paid[known].astype(float), geography.ride(origins, destinations, trips[known, 0]).astype(float)
    step = -(-len(paid) // _SAMPLE)
    base, per_minute = _line(paid[::step], rides[::step])
    fitted, table = base + per_minute * rides, None
    if isinstance(geography, Network):
        places = geography.size
        pairs = origins * places + destinations
        extra, counts = medians(pairs, paid - fitted, places**2)
        extra = np.where(counts >= _ENOUGH_FARES, np.maximum(extra, -base), 0)
        # A table is worth having if it takes a tenth off the error.
        if np.abs(paid - fitted - extra[pairs]).sum() < 0.9 * np.abs(paid - fitted).sum() - 1e-3 * paid.sum():
            # A network's fares cannot be negative, so the table takes over that much of the base.
            lowest = min(float(extra.min()), 0)
            base, table, fitted = base + lowest, (extra - lowest).reshape(places, places), fitted + extra[pairs]
    return Fares(
        base, per_minute, table, float(fitted.mean()), float(paid.mean()), float(np.median(np.abs(paid - fitted)))
    )


def _line(paid: np.ndarray, rides: np.ndarray) -> tuple[float, float]:
    """Nearly the least absolute error, so that a wild fare weighs no more than any other; neither term is negative."""
    usual = float(np.median(paid))
    if rides.min() == rides.max():
        return usual, 0.0
    start = [0.5, 0.5 / np.median(rides)]
    shares = np.minimum(paid / usual, 100)
    fit = least_squares(lambda x: x[0] + x[1] * rides - shares, start, bounds=(0, np.inf), loss="soft_l1", f_scale=0.02)
    digits = 3 - int(np.floor(np.log10(usual)))
    return round(float(fit.x[0]) * usual, digits), round(float(fit.x[1]) * usual, digits + 1)
