"""Changes that make a good certificate a bad one."""

from dataclasses import replace

import numpy as np


def changed(certificate, name, change):
    array = getattr(certificate.function, name).copy()
    largest = np.unravel_index(np.abs(array).argmax(), array.shape)
    array[largest] = change(array[largest])
    return replace(certificate, function=replace(certificate.function, **{name: array}))


SPOILERS = {
    "d* raised": lambda c: replace(c, d_star=1.3 * c.d_star),
    "d* is NaN": lambda c: replace(c, d_star=np.nan),
    "d* is infinite": lambda c: replace(c, d_star=np.inf),
    "d* is negative": lambda c: replace(c, d_star=-c.d_star),
    "a weight changed": lambda c: changed(c, "output" if c.function.units else "quadratic", lambda w: -w),
    "a weight is NaN": lambda c: changed(c, "weights" if c.function.units else "quadratic", lambda _: np.nan),
    "a weight is huge": lambda c: changed(c, "output" if c.function.units else "quadratic", lambda _: -1e300),
    "the domain is NaN": lambda c: replace(c, upper=c.upper * np.nan),
    "the domain is too short": lambda c: replace(c, upper=c.upper[:1]),
}
