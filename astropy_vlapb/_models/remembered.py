"""Profiles that are remembered. Finding where one ends is slow, and a fitter asks at every step."""

from functools import lru_cache

import numpy as np

from .._quantities import check_frequencies
from .._types import Array
from .laws import Law
from .profiles import Profile

_MAX_FREQUENCIES = 4096


def _checked_profile(law: Law, ghz: Array) -> Profile:
    check_frequencies(ghz)
    return law.at(ghz)


@lru_cache(maxsize=64)
def _remembered_profile(law: Law, ghz_bytes: bytes, shape: tuple[int, ...]) -> Profile:
    return _checked_profile(law, np.frombuffer(ghz_bytes).reshape(shape))


def profile_at(law: Law, ghz: Array) -> Profile:
    """Return a law's profile at frequencies in double precision. It is not to be changed."""
    if ghz.size <= _MAX_FREQUENCIES and law.is_single:
        return _remembered_profile(law, ghz.tobytes(), ghz.shape)
    return _checked_profile(law, ghz)
