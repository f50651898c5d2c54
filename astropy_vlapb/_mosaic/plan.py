"""Everything about a mosaic that is decided before its pixels are summed."""

import re
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._engine.tasks import ranges, run_tasks
from .._errors import PrimaryBeamError, merged_notes
from .._images.beams_table import as_beams_table
from .._images.blocks import Box, box_shape
from .._images.header import printable
from .._observation.brightness import brightness_unit
from .._observation.frequencies import TABLE_ENTRY
from .._observation.record import MOSAIC, Record, serialise
from .._observation.spectral import axis_step
from .._planning.options import BeamOptions
from .._types import Array
from .combiner import CHANNELS_AT_ONCE, Combiner
from .grid import Placement, default_grid, sky_cards, target_grid
from .inputs import Input, accept_all
from .noise import NoiseTask, given_noise, plane_noise
from .pointing_image import Planes
from .resolution import match_resolution
from .restoring_beams import ellipse

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]{8,})?")
_SHARED_CARDS = ("BTYPE", "OBJECT", "TELESCOP", "INSTRUME")
_SPECTRAL_CARDS = ("RESTFRQ", "RESTFREQ", "FREQ0", "RESTWAV", "SPECSYS", "VELREF")


@dataclass(frozen=True, kw_only=True)
class MosaicOptions:
    """The user's arguments that only a mosaic has."""

    noise: Any = None
    target: Any = None
    restoring_beam: Any = None


@dataclass(frozen=True)
class OutputAxes:
    """The output has the sky on FITS axes 1 and 2, and then the first input's other axes."""

    others: list[int | None]  # 0 for the polarisations, 1 for the channels

    def rearrange(self, parts: tuple[Any, ...], single: Any) -> tuple[Any, ...]:
        """Put what belongs to polarisation, channel, row and column on the output's axes."""
        return (*(single if which is None else parts[which] for which in self.others), *parts[2:])

    def arranged(self, box: Box, values: Array) -> tuple[Box, Array]:
        """Return a block's place, and its sky and noise, on the output's axes."""
        place = self.rearrange(box, slice(0, 1))
        return place, values.reshape(2, *box_shape(place))


class MosaicPlan:
    """The pointings, the grid and the restoring beam. The noise is measured on request."""

    def __init__(self, inputs: Sequence[Input], options: BeamOptions, own: MosaicOptions) -> None:
        self.pointings = pointings = accept_all(inputs, options)
        self.sky = default_grid(pointings) if own.target is None else target_grid(own.target)
        placements = [Placement.of(each, self.sky) for each in pointings]
        self.given_noise = given_noise(
            own.noise, [(each.header, each.image.shape) for each in pointings]
        )
        unknown = np.full((len(pointings), *pointings[0].image.shape), np.nan)
        self.combiner = Combiner([each.image for each in pointings], placements, unknown)
        if not np.any(np.diff(self.combiner.footprints, axis=1).min(axis=(1, 2)) > 0):
            raise PrimaryBeamError(
                "No pointing falls on the target's grid. Give another, or leave it out."
            )
        self.resolution = match_resolution(pointings, placements, own.restoring_beam, options.force)
        notes = ((each.header.label, note) for each in pointings for note in each.setup.notes)
        self.notes = merged_notes(notes) + self.resolution.notes
        first = pointings[0].image
        meanings = {first.stokes_axis: 0, first.primary_beam.channel_axis: 1}
        self.axes = OutputAxes(
            [
                meanings.get(axis)
                for axis in range(len(first.primary_beam.shape))
                if axis not in first.grid.array_axes
            ]
        )
        self.shape = self.axes.rearrange(self.combiner.shape, 1)

    def measure_noise(self, executor: Executor | None) -> None:
        polarizations, channels = self.combiner.shape[:2]
        tasks = (
            NoiseTask(
                number,
                image,
                Planes(stokes, slice(part.start, part.stop)),
                self.given_noise[number],
            )
            for number, image in enumerate(self.combiner.images)
            for stokes in range(polarizations)
            for part in ranges(channels, 2 * CHANNELS_AT_ONCE)
        )

        def finish(task: NoiseTask, noise: Array) -> None:
            self.combiner.noise[task.number, *task.planes.index] = noise

        run_tasks(plane_noise, tasks, executor=executor, finish=finish)
        is_blank = [np.isnan(noise).all() for noise in self.combiner.noise]
        self.notes += merged_notes(
            (each.header.label, f"{each.header.label} has only blanks and zeros, and is left out.")
            for each, blank in zip(self.pointings, is_blank, strict=True)
            if blank
        )

    def noise_in_words(self, number: int) -> str:
        noise, unit = self.combiner.noise[number], self.pointings[0].header.text("BUNIT")
        source = "measured" if self.given_noise[number] is None else "user"
        if np.isnan(noise).all():
            return f"not known yet or blank ({source})"
        low, middle, high = np.nanpercentile(noise, [0, 50, 100])
        spread = f", from {low:.3g} to {high:.3g} over its planes" if high > low else ""
        return f"{middle:.4g} {unit}{spread} ({source})"

    def _record(self) -> Record:
        first = self.pointings[0]
        entries = {
            "step": "1",
            "cutoff": serialise(first.setup.applied.cutoff),
            "restoring_beam": str(self.resolution),
        }
        if first.header.channel_hz is not None:
            entries[TABLE_ENTRY] = serialise(first.header.channel_hz / 1e9)
        notes = " ".join(self.notes)
        for number, each in enumerate(self.pointings):
            name = Path(each.header.label).name
            own = {
                "name": name,
                "noise": self.noise_in_words(number),
                **each.setup.record(MOSAIC).entries,
            }
            unwanted = ("step", "warnings", "cutoff", TABLE_ENTRY)
            entries |= {
                f"in{number}_{key}": text for key, text in own.items() if key not in unwanted
            }
            notes = notes.replace(each.header.label, name)
        return Record(MOSAIC, entries | ({"warnings": notes} if notes else {}))

    def _other_axis_cards(self) -> dict[str, Any]:
        first = self.pointings[0]
        found: dict[str, Any] = {}
        cards, sky = first.header, (first.setup.axes.longitude, first.setup.axes.latitude)
        numbers = sorted({*cards.axis_types(), *range(1, len(cards.shape) + 1)} - set(sky))
        for new, old in enumerate(numbers, start=3):
            found |= {f"{key}{new}": cards.text(f"{key}{old}") for key in ("CTYPE", "CUNIT")}
            found |= {f"{key}{new}": cards.number(f"{key}{old}") for key in ("CRVAL", "CRPIX")}
            found[f"CDELT{new}"] = axis_step(cards, old)
        found = {key: 1.0 if value is None else value for key, value in found.items()}
        return found | {key: cards.values[key] for key in _SPECTRAL_CARDS if key in cards.values}

    def beams_table(self) -> fits.BinTableHDU | None:
        beams = self.resolution.beams
        return (
            None if beams is None or self.resolution.is_uniform else as_beams_table(ellipse(beams))
        )

    def header(self) -> fits.Header:
        header = fits.PrimaryHDU(np.broadcast_to(self.combiner.dtype.type(0), self.shape)).header
        others, cards = self._other_axis_cards(), [each.setup.observed for each in self.pointings]
        header["EXTEND"] = True
        if (count := 2 + sum(key.startswith("CTYPE") for key in others)) > len(self.shape):
            header["WCSAXES"] = count
        header.update(sky_cards(self.sky) | others)
        unit = brightness_unit(cards[0])
        header["BUNIT"] = printable(
            "Jy/beam" if str(unit) == "Jy / beam" else cards[0].text("BUNIT")
        )
        if self.resolution.beams is not None and self.resolution.is_uniform:
            header.update(
                zip(
                    ("BMAJ", "BMIN", "BPA"),
                    ellipse(self.resolution.beams[0, 0]).tolist(),
                    strict=True,
                )
            )
        elif self.resolution.beams is not None:
            header["CASAMBM"] = True
        for key in _SHARED_CARDS:
            if len(texts := {each.text(key) for each in cards}) == 1 and all(texts):
                header[key] = printable(*texts)[:68]
        if dates := list(filter(_ISO_DATE.fullmatch, (each.text("DATE-OBS") for each in cards))):
            header["DATE-OBS"] = min(dates)
        header["PBCORR"] = (True, "divided by the primary beam")
        header["PBMOSAIC"] = (len(self.pointings), "pointings in this mosaic")
        header.extend([("HISTORY", line) for line in self._record().lines()], end=True)
        return header
