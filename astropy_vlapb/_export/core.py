"""`export_beam`, which writes a beam as CASA or AIPS takes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError, warn
from .._files import is_path
from .._models import tables
from .._models.laws import Perley2016Law, PolynomialLaw, published_laws
from .._models.pattern import BeamPattern
from .._quantities import to_gigahertz
from .._saving.lookup import as_model
from .._types import Array
from .programs import PROGRAMS, Program
from .shapes import Dish, Series, centred, exact_series, largest_error

if TYPE_CHECKING:
    from .._types import BeamLike

_NEGLIGIBLE_POWER = 5e-5
_SAMPLES_ACROSS_A_BAND = 101


def _pattern_and_frequencies(
    beam: BeamLike, frequency: u.Quantity | None
) -> tuple[BeamPattern, Array]:
    model = as_model(beam)
    pattern = model._pattern()
    if frequency is not None:
        return pattern, to_gigahertz(frequency).ravel()
    is_a_name = is_path(beam) and str(beam).lower() in published_laws()
    if is_a_name and not isinstance(pattern.law, PolynomialLaw):
        raise PrimaryBeamError(
            f"The shape of {pattern.name} depends on the frequency. Give that of your data with "
            "--frequency (frequency=)."
        )
    return pattern, model._value_of("frequency").ravel()


def _where_it_may_be_used(pattern: BeamPattern, ghz: Array) -> tuple[Array, str]:
    """Return the frequencies at which to judge one shape, and the same in words.

    Perley's fits of 2016 change within each receiver band, so one frequency stands for its band.
    """
    band = str(tables.receiver_band(ghz)[0])
    if ghz.size > 1 or not band or not isinstance(pattern.law, Perley2016Law):
        return ghz, f"from {ghz.min():.4g} to {ghz.max():.4g} GHz"
    bands = tables.table("bands")
    row = bands["band"] == band
    across = np.linspace(bands["from"][row], bands["to"][row], _SAMPLES_ACROSS_A_BAND).ravel()
    across = (across * u.MHz).to_value(u.GHz)
    return across[tables.receiver_band(across) == band], f"across {band} band"


def _shortcomings(
    program: Program, shape: Series | Dish, pattern: BeamPattern, ghz: float
) -> list[str]:
    """Return what a program cannot hold of a beam at one frequency, each with its size."""
    reasons = []
    peak = float(pattern.power(np.zeros(()), np.array(ghz)))
    if abs(peak - 1) > _NEGLIGIBLE_POWER:
        reasons.append(f"its peak of {peak:.4f} becomes 1")
    exact = exact_series(pattern, ghz)
    if isinstance(shape, Series) and (exact is None or exact.inverse != shape.inverse):
        reasons.append(f"it becomes the nearest polynomial that {program.name} takes")
    if offset := np.hypot(pattern.x_0, pattern.y_0):
        reasons.append(f"its centre, {offset:.3g} arcmin off, is moved to the pointing")
    return reasons


def _notes(
    program: Program, shape: Series | Dish, pattern: BeamPattern, all_ghz: Array
) -> list[str]:
    ghz = _middle(all_ghz)
    notes = pattern.law.band_notes(all_ghz) if not isinstance(pattern.law, PolynomialLaw) else []
    error = largest_error(shape, pattern, np.array([ghz]))
    if error > _NEGLIGIBLE_POWER:
        reasons = "; ".join(_shortcomings(program, shape, pattern, ghz))
        notes.append(
            f"{program.name} cannot hold this beam exactly: {reasons}. The power is off by up to "
            f"{error:.4f}."
        )

    used_ghz, where = _where_it_may_be_used(pattern, all_ghz)
    at_one = largest_error(shape, centred(pattern), np.array([ghz]))
    at_all = largest_error(shape, centred(pattern), used_ghz)
    if at_all > at_one + _NEGLIGIBLE_POWER:
        notes.append(
            f"This beam's shape changes with frequency, and {program.name} gets that at {ghz:.4g} "
            f"GHz for all channels. The power is off by up to {at_all:.4f} {where}."
        )
    return notes


def _middle(ghz: Array) -> float:
    return float(ghz.min() + ghz.max()) / 2


def export_beam(beam: BeamLike, *, to: str, frequency: u.Quantity | None = None) -> str:
    """Return the text that sets up a beam in CASA or AIPS.

    Both programs hold one round shape for all frequencies, with a peak of 1. Where that is not
    exactly the beam, they get the nearest, and a `PrimaryBeamWarning` says how far off it is.

    Parameters
    ----------
    beam : str, PrimaryBeam or path
        ``"napier-rots"``, ``"napier-rots-direct"``, ``"perley2000"``, ``"perley2016"``,
        ``"casa-airy"``, a model such as that of a fit, or a saved model's file.
    to : {"casa", "aips"}
        For CASA the text is Python, which saves the table ``beam.tab`` for tclean's ``vptable``.
        For AIPS it is one line that sets ``PBPARM``.
    frequency : Quantity, optional
        The frequency whose shape is taken, or several to take that of their middle. The default is
        a model's own. The name of a beam whose shape changes with frequency needs it.

    Returns
    -------
    str
        The text, without a final newline.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(pb.export_beam("perley2000", to="aips", frequency=1.5 * u.GHz))
    PBPARM = 0.05, 1, -1.343, 6.579, -1.186, 0, 0
    """
    program = PROGRAMS.get(str(to).lower())
    if program is None:
        raise PrimaryBeamError(f"A beam can be exported to 'casa' or to 'aips'; got {to!r}.")
    pattern, ghz = _pattern_and_frequencies(beam, frequency)
    shape = program.shape(pattern, _middle(ghz))
    warn(*_notes(program, shape, pattern, ghz))
    return program.text(shape)
