"""Names for the kinds of value that the functions take and return."""

import os
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
PathLike: TypeAlias = str | os.PathLike[str]
# What a FITS card can hold.
CardValue: TypeAlias = str | int | float

# These need libraries that are slow to load, so they exist for type checkers alone.
if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import astropy.units as u
    import dask.array as da
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord
    from astropy.io import fits
    from astropy.nddata import NDData
    from astropy.table import Column
    from astropy.wcs import WCS
    from radio_beam import Beam
    from spectral_cube import StokesSpectralCube
    from spectral_cube.lower_dimensional_structures import Projection
    from spectral_cube.spectral_cube import BaseSpectralCube

    AnyImageHDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
    CubeOrPlane: TypeAlias = BaseSpectralCube | Projection
    ImageInMemory: TypeAlias = (
        CubeOrPlane | StokesSpectralCube | AnyImageHDU | fits.HDUList | NDData
    )
    ImageOrPath: TypeAlias = ImageInMemory | PathLike
    ImageHeaderOrPath: TypeAlias = ImageOrPath | fits.Header
    PixelArray: TypeAlias = Array | da.Array

    Coordinates: TypeAlias = SkyCoord | BaseCoordinateFrame
    PositionLike: TypeAlias = Coordinates | str
    Pointings: TypeAlias = SkyCoord | Sequence[PositionLike | None]

    # A bare number is in the default unit: the image's for a flux, arcmin or GHz for a model.
    QuantityLike: TypeAlias = u.Quantity | float
    Weights: TypeAlias = Sequence[float] | Array

    # Parallactic angles, a start and a duration, or measurement sets.
    TrackLike: TypeAlias = u.Quantity | PathLike | Sequence[object]

    class FitWithGains(Protocol):
        """An `OverlapFit`, as far as a mosaic needs one."""

        @property
        def gains(self) -> Mapping[int | str, float]: ...

    NoiseLike: TypeAlias = QuantityLike | Sequence[QuantityLike | Sequence[QuantityLike]]
    RestoringBeamLike: TypeAlias = Beam | u.Quantity | Sequence[u.Quantity] | str
    GainsLike: TypeAlias = Sequence[float] | Array | FitWithGains
    TargetLike: TypeAlias = ImageHeaderOrPath | WCS | tuple[WCS, tuple[int, ...]]

    TableColumn: TypeAlias = Column | u.Quantity | Array
    ColumnNames: TypeAlias = str | Sequence[str] | Mapping[str, Any]
