"""The descriptions of options that many functions share.

An option means the same in every function, so it is described once, here. A docstring line such
as ``$cutoff`` stands for that description, and `help` shows the whole text.
"""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_DESCRIPTIONS = {
    "data": """
        data : cube, Projection, Slice, image HDU, HDUList, NDData or path
            Any spectral-cube class, Stokes and dask cubes included, and CCDData too, whose mask
            and uncertainty are carried. It is not changed. A FITS file or a CASA image is read
            whole.
    """,
    "image": """
        image : optional
            Another name for the first argument, which all functions of one image take.
    """,
    "image_for_model": """
        image : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
            The image whose beam is wanted. The model keeps none of its pixels.
    """,
    "beam": """
        beam : str, PrimaryBeam, BeamFit, image or path, optional
            The primary beam. The default, ``"auto"``, chooses by the telescope and the date, and
            ``"casa"`` chooses as CASA does. The round beams are ``"napier-rots"``,
            ``"napier-rots-direct"``, ``"perley2000"``, ``"perley2016"`` and ``"casa-airy"``.
            ``"jansky-2d"`` has the oval shape and the squint, and needs a track. A model, a fit or
            the file of either is used at the data's frequencies, not at its own. An imager's beam
            image on the data's own sky is used as it is, and any other is a `CustomBeam`.
        track : Quantity, (start, duration), path or MeasurementSet, optional
            How a beam that is not round turned on the sky: parallactic angles, a start in UTC and
            a duration, or a measurement set. By default it is the model's own, or that of ``vis``.
    """,
    "pointing": """
        pointing : SkyCoord or str, optional
            Where the antennas pointed, in place of the position in the header. Text is like
            ``"15:22:00 +05:04:00"``.
    """,
    "pointings": """
        pointings, pointing : sequence of SkyCoord or str, optional
            Where the antennas pointed for each image, in place of the positions in the headers.
            `None` among them keeps that image's own. Both names mean the same.
    """,
    "frequency": """
        frequency : Quantity, optional
            One frequency or wavelength, or one for each channel, in place of the header's. A
            Projection or a Slice needs it.
    """,
    "cutoff": """
        cutoff : float, optional
            Pixels where the beam's power is below this are blanked.
    """,
    "recorded_cutoff": """
        cutoff : float, optional
            Pixels where the beam's power is below this are NaN. The default is the cutoff of an
            earlier correction by this package, or else 0.05. With 0, pixels past the beam's end
            are 0.
    """,
    "force": """
        force : bool, optional
            Go on even if the input seems to be a mosaic, corrected already, or not a brightness.
            This silences a doubt. If it overrides a refusal, a warning says so.
    """,
    "corrected": """
        corrected : bool, optional
            Say that another program has corrected the images, with the beam that ``beam`` names.
            This package's own corrections are known by their record.
    """,
    "bandwidth": """
        bandwidth : Quantity, optional
            Average the beam over a band of this full width around each plane's frequency.
    """,
    "spectral_index": """
        spectral_index : float, optional
            Weight the average over a band for sources whose flux goes as the frequency to this
            power. The default is 0.
    """,
    "mosaic_spectral_index": """
        spectral_index : float, optional
            The sources' flux goes as the frequency to this power. It weights the average over a
            band, and brings wide planes of different bands to one frequency. The default is 0,
            with a warning if the bands differ.
    """,
    "vis": """
        vis : path or MeasurementSet, or a list of them, optional
            The measurement set that was imaged, or all that were imaged together. It gives the
            pointing, the telescope and the date, and for one wide-band plane the frequencies and
            their natural weights. The other options override it.
    """,
    "vis_for_pointings": """
        vis : path or MeasurementSet, or a list of them, optional
            The measurement sets that hold the fields. An image takes those that its history names.
            Otherwise it takes its own, if there is a set or a list of sets for each pointing, or
            else all that hold its field. They give the pointing, the telescope and the date, and
            for a wide band the frequencies and their natural weights. The other options override
            them.
    """,
    "frequencies": """
        frequencies : Quantity, optional
            The frequencies that were imaged into one wide-band plane. The beam is averaged over
            them.
    """,
    "weights": """
        weights : sequence of float, optional
            The imaging weight at each of the ``frequencies``. They are equal by default.
    """,
    "weights_for_pointings": """
        weights : sequence of float, optional
            The imaging weight at each of the ``frequencies``, or a row of them for each pointing.
            They are equal by default.
    """,
    "beam_error": """
        beam_error : float, optional
            The error of the beam's power, as a fraction of its peak. The default is the 1% of
            Napier & Rots (1982).
    """,
    "pointing_error": """
        pointing_error : Quantity, optional
            The r.m.s. pointing error on each axis, as an angle. By default there is none.
    """,
    "mosaic_cutoff": """
        cutoff : float, optional
            A pointing has no weight where its beam's power is below this.
    """,
    "noise": """
        noise : Quantity, float or sequence, optional
            The noise of the uncorrected images: one for all, or one for each, which may itself be
            one for each channel. By default it is measured in each plane, without its emission.
    """,
    "target": """
        target : image, Header, path, WCS, or a WCS and a shape, optional
            The grid on the sky. By default it just holds the pointings, with their finest cell.
    """,
    "restoring_beam": """
        restoring_beam : radio_beam.Beam, Quantity or str, optional
            Smooth to this resolution, such as ``"45arcsec 40arcsec 10deg"``. The default is the
            smallest that all pointings can be smoothed to, in each channel.
    """,
    "gains": """
        gains : sequence of float, or OverlapFit, optional
            Each pointing's gain, as `fit_beam` finds them. An image is taken to be its gain times
            the right one, and is divided by it.
    """,
    "overwrite": """
        overwrite : bool, optional
            Replace an output file that exists. An input is never replaced.
    """,
    "executor": """
        executor : concurrent.futures.Executor, optional
            Where to run, such as a dask client's ``get_executor()``. Its workers must see the
            inputs and outputs under the same paths. The default is a few threads.
    """,
    "progress": """
        progress : bool, optional
            Show a progress bar, if there is a terminal or a notebook to show it in.
    """,
}

_PLACEHOLDER = re.compile(r"^(?P<indent> *)\$(?P<name>\w+)$", re.MULTILINE)


def _description_for(placeholder: re.Match[str]) -> str:
    description = textwrap.dedent(_DESCRIPTIONS[placeholder["name"]]).strip()
    return textwrap.indent(description, placeholder["indent"])


def with_option_descriptions(function: Function) -> Function:
    """Fill in the placeholders of a function's or a class's docstring."""
    if function.__doc__:  # python -OO removes it
        function.__doc__ = _PLACEHOLDER.sub(_description_for, function.__doc__)
    return function
