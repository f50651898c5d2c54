"""Everything that is decided before a pixel is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._images.cards import Cards
from .._observation.spectral import cell_scaling_notes
from .channels import channel_beams
from .choice import is_auto
from .kernel import BeamOperation, Kernel
from .recording import Stamp, read_record, recorded_correction, standing_corrections
from .refusals import check_overlap, check_state, unrecorded_correction_notes
from .setting import Options, Setting

_WIDE_FRACTION = 0.1


@dataclass(frozen=True)
class Plan:
    """A kernel, the header changes for each of its outputs, and the facts behind them."""

    setting: Setting
    kernel: Kernel
    stamps: list[Stamp]


def _wide_plane_notes(setting: Setting) -> list[str]:
    width, ghz = setting.spectrum.width_ghz, setting.ghz
    if setting.applied.band or len(ghz) > 1 or not width > _WIDE_FRACTION * ghz[0]:
        return []
    return [
        f"{setting.cards.label} is one plane {width:.4g} GHz wide at {ghz[0]:.4g} GHz, and the "
        "beam at that one frequency is used. To average the beam over the band, give "
        f"--bandwidth {width:.4g}GHz (bandwidth=); for Taylor terms, use vlapb taylor."
    ]


def plan_beam(action: str, cards: Cards, options: Options, dtype: np.dtype[Any]) -> Plan:
    """Plan to "correct", "attenuate" or write the "beam" of an image, or refuse."""
    check_state(cards, action, options.force)
    recorded, notes = (None, []) if action == "correct" else recorded_correction(cards)
    if action == "attenuate" and not recorded:
        notes += unrecorded_correction_notes(cards, not is_auto(options.beam))
    setting = Setting(cards, options, recorded)
    applied, ghz = setting.applied, setting.ghz
    sampled = applied.band.samples(ghz) if applied.band else ghz
    setting.notes += notes + applied.pattern.law.band_notes(ghz) + cell_scaling_notes(cards, ghz)
    if not recorded:
        setting.notes += _wide_plane_notes(setting)

    beams = channel_beams(applied.pattern, ghz, dtype, applied.band)
    field = setting.field(dtype, sampled.max())
    check_overlap(setting.axes, field, setting.pointing, beams, applied.cutoff)
    operation = BeamOperation(action, beams, applied.cutoff)

    # Undoing the second of two corrections leaves the first standing.
    earlier = standing_corrections(cards)[:-1] if action == "attenuate" else []
    stamp = Stamp(
        setting.record(action),
        shown=read_record(earlier[-1], cards) if earlier else applied,
        corrected=action == "correct" or bool(earlier),
        dtype=dtype,
        quantity="Primary beam" if action == "beam" else None,
    )
    kernel = Kernel(cards.shape, dtype, setting.channel_axis, field, operation)
    return Plan(setting, kernel, [stamp])
