"""What the days and the tied layouts settle. Arrays hold one value a day along their last axis."""

from enum import IntEnum

import numpy as np
from scipy.special import stdtrit


class Truth(IntEnum):
    """Ordered, so that `min` is "and" and `max` is "or"."""

    NO = 0
    UNSETTLED = 1
    YES = 2


def positive(margins: np.ndarray) -> Truth:
    """Whether the mean is above zero: settled only if every row's 95% interval gives the same answer."""
    days = margins.shape[-1]
    mean, half = margins.mean(axis=-1), stdtrit(days - 1, 0.975) * margins.std(axis=-1, ddof=1) / days**0.5
    return Truth.YES if (mean - half > 0).all() else Truth.NO if (mean + half <= 0).all() else Truth.UNSETTLED


def below(costs: np.ndarray, others: np.ndarray) -> Truth:
    """Whether each row of `costs` is below each row of `others`, paired by day."""
    return positive(others[:, None] - costs)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Daily values with the ratio of the means as their mean, and with its variance (the delta method)."""
    scale = bottom.mean(axis=-1, keepdims=True)
    value = top.mean(axis=-1, keepdims=True) / scale
    return value + (top - value * bottom) / scale


def span(values: np.ndarray, form: str = ",.0f") -> str:
    """The least and the greatest of the rows' means."""
    means = values.mean(axis=-1)
    return " to ".join(dict.fromkeys(f"{mean:{form}}" for mean in (means.min(), means.max())))
