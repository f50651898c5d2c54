"""Dividing a catalogue's fluxes by the beam."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from .._errors import PrimaryBeamError, listing, warn
from .._images.header import ImageHeader
from .._images.inputs import header_of
from .._models.bandwidth import given_band
from .._models.uncertainty import BeamErrors
from .._observation.brightness import brightness_unit
from .._observation.evidence import Finding
from .._observation.frames import ICRS, J2000, Frame, Position
from .._observation.record import CATALOGUE, Record, serialise
from .._observation.state import find_clue
from .._operations.image_operations import Correct
from .._operations.positions import BeamAtPositions
from .._planning.applied_beam import AppliedBeam
from .._planning.options import DEFAULT_CUTOFF, BeamOptions, checked_cutoff
from .._planning.refusals import FORCE
from .._planning.setup import ObservingSetup
from .._quantities import to_gigahertz
from .._types import Array
from .cells import directions, numbers, unit_of
from .columns import Columns, find_columns, finders_unit
from .files import read_catalogue

_SEARCHED_IMAGE = re.compile(r"(?:FITSFILE:|(?:Source|Gaussian) list for )(\S+)")


@dataclass
class CorrectedTable:
    """The result, with what a report needs."""

    table: Table
    columns: Columns
    applied: AppliedBeam
    setup: ObservingSetup | None
    n_masked: int


def _lines(table: Table, key: str) -> list[str]:
    value = table.meta.get(key, [])
    return [value] if isinstance(value, str) else list(map(str, value))


def _check_uncorrected(table: Table) -> None:
    lines = [*_lines(table, "comments"), *_lines(table, "HISTORY")]
    searched = [*_lines(table, "INIMAGE"), *(m[1] for m in map(_SEARCHED_IMAGE.match, lines) if m)]
    signs = [
        f"it has the column {name}"
        for name in table.colnames
        if name == "primary_beam" or name.endswith("_pbcor")
    ]
    signs += ["PBCORR = T"] * (table.meta.get("PBCORR") is True)
    for name in searched:
        clue = find_clue(ImageHeader(fits.Header(), name=name), Finding.CORRECTED)
        signs += [f"it was made from {name}"] * bool(clue and clue.proof)
    if signs:
        raise PrimaryBeamError(
            f"The catalogue is already corrected for the primary beam ({signs[0]}). Use the one "
            f"from the uncorrected image, or {FORCE} if it really is not."
        )


def _from_image(image: Any, options: BeamOptions) -> tuple[ObservingSetup, BeamAtPositions]:
    cards = header_of(image)
    given = None if options.frequency is None else to_gigahertz(options.frequency)
    if given is not None and given.size > 1:  # one for each row
        options = replace(options, frequency=np.median(given) * u.GHz)
    setup = Correct().plan(cards, options, np.dtype(float)).setup
    if np.ptp(setup.ghz) > 0:
        raise cards.error(
            f"has {len(setup.ghz)} channels. Give the frequency of the plane that was searched "
            "with --frequency (frequency=)."
        )
    return setup, BeamAtPositions(
        setup.applied.pattern,
        np.array(setup.ghz[0]) if given is None else given,
        setup.applied.band,
    )


def _from_options(options: BeamOptions) -> tuple[AppliedBeam, BeamAtPositions]:
    if (
        options.vis is not None
        or options.pointing is None
        or (options.frequency is None and options.frequencies is None)
    ):
        raise PrimaryBeamError(
            "Give the image that was searched with --image (image=); or else all of --pointing, "
            "--frequency and --beam, and no measurement set."
        )
    band = given_band(
        bandwidth=options.bandwidth,
        frequencies=options.frequencies,
        weights=options.weights,
        spectral_index=options.spectral_index,
    )
    beam_at = BeamAtPositions.from_options(options)
    cutoff = checked_cutoff(DEFAULT_CUTOFF if options.cutoff is None else options.cutoff)
    return AppliedBeam(beam_at.pattern, Position.of(options.pointing), cutoff, band=band), beam_at


def _frame(table: Table, columns: Columns, setup: ObservingSetup | None, notes: list[str]) -> Frame:
    """Source finders give positions in the frame of the image."""
    frame = (
        setup.axes.frame
        if setup
        else Frame("fk4", 1950.0)
        if table.meta.get("EQUINOX") == 1950
        else ICRS
    )
    if frame not in (ICRS, J2000) and columns.frame is None and len(columns.positions) == 2:
        frame = frame if frame.name.startswith("fk") else ICRS
        notes.append(
            f"The columns {listing(columns.positions)} are taken to be in {frame.name.upper()} "
            f"{frame.year or ''}. If they are not, name them for their frame: RAJ2000 and DEJ2000, "
            "RAB1950 and DEB1950, or GLON and GLAT."
        )
    return frame


def _masked(values: Array, unit: Any, description: str) -> MaskedColumn:
    blank = ~np.isfinite(values)
    return MaskedColumn(
        np.where(blank, np.nan, values),
        mask=blank,
        unit=unit,
        description=description,
        fill_value=np.nan,
    )


def _add_fluxes(
    table: Table, columns: Columns, power: Array, fraction: Array, is_jy_per_beam: bool
) -> None:
    for flux, error in columns.errors_of.items():
        unit = unit_of(table[flux], flux) or (finders_unit(flux) if is_jy_per_beam else None)
        corrected = numbers(table[flux], flux) / power
        table[f"{flux}_pbcor"] = _masked(corrected, unit, f"{flux} divided by the primary beam")
        if error is None:
            continue
        own_unit, sigma = unit_of(table[error], error) or unit, numbers(table[error], error)
        try:
            factor = 1 if unit is None or own_unit == unit else u.Unit(unit).to(own_unit)
        except ValueError:
            raise PrimaryBeamError(
                f"{error} is in {own_unit}, but {flux} in {unit}. Give them units of one kind."
            ) from None
        # Aegean writes -1 for an error that it could not find.
        total = np.hypot(np.where(sigma < 0, np.nan, sigma) / power, corrected * factor * fraction)
        table[f"{error}_pbcor"] = _masked(
            total, own_unit, f"The error of {flux}_pbcor, with the beam's"
        )


def correct_table(
    table: Any, image: Any, wanted: Any, options: BeamOptions, errors: BeamErrors
) -> CorrectedTable:
    if isinstance(table, str | os.PathLike):
        table = read_catalogue(table, wanted)
    elif isinstance(table, Table):
        table = table.copy()
    else:
        raise PrimaryBeamError(
            f"The catalogue must be an astropy table or a path; got a {type(table).__name__}."
        )
    if not options.force:
        _check_uncorrected(table)
    columns, setup = find_columns(table, wanted), None
    if image is None:
        applied, beam_at = _from_options(options)
    else:
        setup, beam_at = _from_image(image, options)
        applied = setup.applied
    if beam_at.ghz.size != 1 and beam_at.ghz.shape != (len(table),):
        raise PrimaryBeamError(f"Give one frequency, or one for each of the {len(table)} rows.")
    notes = setup.notes if setup else []
    coords = directions(table, columns, _frame(table, columns, setup, notes))
    with np.errstate(invalid="ignore"):
        offset2 = beam_at.offset2(coords, applied.pointing.sky_coord())
        power, fraction = beam_at.power(offset2), beam_at.uncertainty(offset2, errors)
    power = np.where((power >= applied.cutoff) & (power > 0), power, np.nan)
    table["primary_beam"] = _masked(power, None, "The primary beam's power")
    _add_fluxes(
        table,
        columns,
        power,
        fraction,
        bool(setup and str(brightness_unit(setup.header)) == "Jy / beam"),
    )

    if n_masked := int(np.isnan(power).sum()):
        notes.append(
            f"{n_masked} of {len(table)} rows are masked: the beam there is below "
            f"{applied.cutoff:g}, or they have no position."
        )
    if columns.left_alone:
        notes.append(
            f"Not corrected: {listing(columns.left_alone)}. To choose the fluxes, use --columns "
            "(columns=)."
        )
    facts = {"frequency_ghz": np.median(beam_at.ghz), "masked_rows": n_masked, **vars(errors)}
    record = (
        setup.record(CATALOGUE, **facts)
        if setup
        else Record(
            CATALOGUE, applied.entries() | {key: serialise(value) for key, value in facts.items()}
        )
    )
    applied.set_cards(cards := fits.Header({"PBCORR": True}))
    table.meta.update(cards, HISTORY=_lines(table, "HISTORY") + record.lines())
    warn(*notes)
    return CorrectedTable(table, columns, applied, setup, n_masked)


def correct_catalogue(
    table: Any,
    *,
    image: Any = None,
    columns: Any = None,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    beam_error: float = 0.01,
    pointing_error: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Table:
    """Correct a catalogue of the sources in an uncorrected image.

    Parameters
    ----------
    table : Table or path
        It is not changed. A file may be FITS, a VOTable, ECSV, CSV or other text.
    image : anything that `describe` takes, optional
        The image that was searched. Without it, give ``beam``, ``pointing`` and ``frequency``.
    columns : list of str, optional
        The fluxes, unless they are named as by PyBDSF or Aegean. An error such as ``E_NAME`` or
        ``NAME_err`` is found; pair any other as ``"NAME:ERROR"``. Positions with unusual names are
        given as ``"ra=NAME"`` and ``"dec=NAME"``.
    beam, pointing, frequency : see `correct`
        In place of the image's. There may be one frequency for each row.
    cutoff : float, optional
        The new columns are masked where the beam is below this.
    beam_error, pointing_error : see `flux_uncertainty`
        What the beam adds to the errors.
    force, bandwidth, spectral_index, vis, frequencies, weights : see `correct`
        Which beam.

    Returns
    -------
    same class as ``table``
        Every row and column, with ``primary_beam``, and ``NAME_pbcor`` for each flux and error.
        Its ``meta`` holds the record.
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return correct_table(
        table, image, columns, options, BeamErrors.checked(beam_error, pointing_error)
    ).table
