"""Images that `attenuate` made from a model of the sky.

Such an image was seen with the beam and the pointing in that record, whatever its header says. An
image whose correction was only undone is the observed one again, and its header holds.
"""

from dataclasses import replace

from .._images.header import ImageHeader
from .._observation.history import history_of
from .._observation.record import SKY_MODEL, SKY_MODEL_CHANNELS, SKY_MODEL_WAS_A_MOSAIC
from .._observation.state import correction_clue, mosaic_clue
from .applied_beam import AppliedBeam, read_record
from .options import DEFAULT_CUTOFF
from .setup import ObservingSetup


def _undoes_a_correction(setup: ObservingSetup) -> bool:
    if setup.recorded:
        applied = replace(setup.applied, cutoff=setup.recorded.cutoff)
        return applied.entries() == setup.recorded.entries()
    clue = correction_clue(setup.header)
    is_corrected = clue is not None and clue.proof
    return is_corrected and setup.pointing.source != "user"


def simulation_entries(setup: ObservingSetup) -> dict[str, str]:
    """Return the entries that mark an attenuation as a simulation, or none if it is an undoing."""
    if _undoes_a_correction(setup):
        return {}
    kind = SKY_MODEL_WAS_A_MOSAIC if mosaic_clue(setup.header) else "image"
    return {SKY_MODEL: kind, SKY_MODEL_CHANNELS: str(len(setup.ghz))}


def simulated_beam(header: ImageHeader) -> AppliedBeam | None:
    """Return the beam that an image was simulated with, if it was. It has the default cutoff."""
    record = history_of(header).simulation
    if record is None:
        return None
    return replace(read_record(record, header), cutoff=DEFAULT_CUTOFF)


def check_channels_as_simulated(header: ImageHeader, n_channels: int) -> None:
    """Refuse a simulation's frequencies for an image that has since been cut or stacked."""
    record = history_of(header).simulation
    n_simulated = record.entries.get(SKY_MODEL_CHANNELS) if record else None
    if n_simulated not in (None, str(n_channels)):
        raise header.error(
            f"has {n_channels} channel(s), but was attenuated at frequencies that were given for "
            f"{n_simulated}. Give those of its channels with --frequency (frequency=)."
        )
