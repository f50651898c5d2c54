import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose

from astropy_vlapb import PrimaryBeamWarning, describe
from tests.helpers import ignoring_guesses, make_hdu, make_header, write

C, HI = 299792458.0, 1420405752.0
V = np.array([3e6, 2.9e6, 2.8e6])
NO_OBSRA = {"OBSRA": None, "OBSDEC": None}
NO_FRAME = {"RADESYS": None, "EQUINOX": None}
GALACTIC = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"} | NO_FRAME


def seen(shape=(3, 40, 48), **cards):
    with ignoring_guesses():
        return describe(make_header(shape, **cards))


@pytest.mark.parametrize(
    ("cards", "position", "frame", "source"),
    [
        ({"OBSRA": 150.1, "PCRA": 1.0, "PCDEC": 1.0}, (150.1, 30), "fk5", "OBSRA/OBSDEC"),
        ({"OBSRA": "1.501D+02"}, (150.1, 30), "fk5", "OBSRA/OBSDEC"),
        ({"OBSRA": "10:00:24", "OBSDEC": "-00:30:00"}, (150.1, -0.5), "fk5", "OBSRA/OBSDEC"),
        ({"OBSDEC": 0.0}, (150, 0), "fk5", "OBSRA/OBSDEC"),
        (NO_OBSRA | {"PCRA": 150.2, "PCDEC": 30.1}, (150.2, 30.1), "fk5", "PCRA/PCDEC"),
        (NO_OBSRA | {"CRVAL1": -129.5, "CRPIX1": -200}, (230.5, 30), "fk5", "CRVAL"),
        (NO_OBSRA | {"PCRA": fits.Undefined()}, (150, 30), "fk5", "CRVAL"),
        (NO_OBSRA | {"CUNIT1": "DEGREE", "CUNIT2": "Degrees"}, (150, 30), "fk5", "CRVAL"),
        (NO_OBSRA | GALACTIC, (150, 30), "galactic", "CRVAL"),
        ({"OBSDEC": 130.0}, (150, 30), "fk5", "CRVAL"),
        ({"OBSRA": 0.0, "OBSDEC": 0.0}, (150, 30), "fk5", "CRVAL"),
        (
            {"OBSRA": 0.0, "OBSDEC": 0.0, "CRVAL1": 359.7, "CRVAL2": 0.2},
            (0, 0),
            "fk5",
            "OBSRA/OBSDEC",
        ),
        (GALACTIC, (150, 30), "fk5", "OBSRA/OBSDEC"),
        (GALACTIC | {"EPOCH": 1950.0}, (150, 30), "fk4", "OBSRA/OBSDEC"),
        (NO_FRAME, (150, 30), "icrs", "OBSRA/OBSDEC"),
        (NO_FRAME | {"EPOCH": 1950.0}, (150, 30), "fk4", "OBSRA/OBSDEC"),
        (NO_FRAME | {"EQUINOX": "B1950"}, (150, 30), "fk4", "OBSRA/OBSDEC"),
        (NO_FRAME | {"EQUINOX": 1979.9}, (150, 30), "fk4", "OBSRA/OBSDEC"),
        ({"RADESYS": "FK4", "EQUINOX": 1979.9}, (150, 30), "fk4", "OBSRA/OBSDEC"),
        ({"EPOCH": 1950.0}, (150, 30), "fk5", "OBSRA/OBSDEC"),
    ],
)
def test_pointing(cards, position, frame, source):
    found = seen(**cards)
    assert (
        found.pointing.separation(SkyCoord(*position, unit="deg", frame=frame).icrs).arcsec < 1e-3
    )
    assert (found.pointing_source, found.pointing.frame.name) == (source, "icrs")


def velocity(ctype, **cards):
    usual = {"CTYPE3": ctype, "CRVAL3": 3e6, "CDELT3": -1e5, "CUNIT3": "m/s", "RESTFRQ": HI}
    return usual | cards


RADIO, OPTICAL = HI * (1 - V / C), HI / (1 + V / C)
EVEN_IN_FREQUENCY = OPTICAL[0] + np.arange(3) * 1e5 * HI * C / (C + 3e6) ** 2


@pytest.mark.parametrize(
    ("cards", "hz"),
    [
        ({"CUNIT3": "HZ", "CDELT3": -1e8, "CRPIX3": 2}, [1.3e9, 1.2e9, 1.1e9]),
        ({"CUNIT3": "MHZ", "CRVAL3": 1400.0, "CDELT3": 1.0}, [1.4e9, 1.401e9, 1.402e9]),
        ({"CTYPE3": "FREQ-LSR", "CUNIT3": None}, [1.2e9, 1.4e9, 1.6e9]),
        ({"PC3_3": 2e8, "CDELT3": 1.0}, [1.2e9, 1.4e9, 1.6e9]),
        ({"CD3_3": 2e8, "CDELT3": None}, [1.2e9, 1.4e9, 1.6e9]),
        ({"CTYPE3": "FREQ-LOG"}, 1.2e9 * np.exp(np.arange(3) / 6)),
        (
            {"CTYPE3": "WAVE", "CUNIT3": "cm", "CRVAL3": 20.0, "CDELT3": 1.0},
            C / np.array([0.2, 0.21, 0.22]),
        ),
        (velocity("VRAD"), RADIO),
        (velocity("VRAD", CUNIT3="KM/S", CRVAL3=3e3, CDELT3=-100.0), RADIO),
        (velocity("VRAD", RESTFRQ=0.0, RESTFREQ=HI, CUNIT3="M/S"), RADIO),
        (velocity("VOPT", RESTFRQ=None, RESTWAV=C / HI), OPTICAL),
        (velocity("VELO"), HI * np.sqrt((C - V) / (C + V))),
        (velocity("VELO-HEL", RESTFRQ=None, FREQ0=HI, CUNIT3=None), RADIO),
        (velocity("VELO-LSR", VELREF=257), RADIO),
        (velocity("VELO-HEL", VELREF=2), OPTICAL),
        (velocity("FELO-HEL"), EVEN_IN_FREQUENCY),
        (velocity("VOPT-F2W"), EVEN_IN_FREQUENCY),
    ],
)
def test_frequencies(cards, hz):
    assert_allclose(seen(**cards).frequencies.to_value("Hz"), hz, rtol=1e-10)


def test_two_dimensional_images():
    third = {"CTYPE3": "FREQ", "CRVAL3": 1.4e9, "CDELT3": 1e6, "CRPIX3": -1}
    assert_allclose(seen((9, 9), **third).frequencies.value, [1.402e9])
    assert seen((9, 9), RESTFRQ=HI).frequencies is None


@pytest.mark.parametrize(
    ("cards", "beam"),
    [
        ({}, "napier-rots"),
        ({"DATE_OBS": None}, "napier-rots"),
        ({"DATE_OBS": "2010-12-31T23:00:00"}, "napier-rots"),
        ({"DATE_OBS": "17/04/93"}, "napier-rots"),
        ({"DATE_OBS": "20/04/93"}, "napier-rots"),
        ({"DATE_OBS": "19930417"}, "napier-rots"),
        *(
            ({"DATE_OBS": date}, "perley2016")
            for date in ("2011-01-01", "20120417", "17/04/12", "2012/04/17", "17-Apr-2012")
        ),
        ({"DATE_OBS": None, "MJD-OBS": 57000.0}, "perley2016"),
        ({"CRVAL3": 3.2e8, "CDELT3": 1e6}, "perley2000"),
        ({"TELESCOP": "JVLA"}, "perley2016"),
        ({"TELESCOP": "Karl G. Jansky VLA"}, "perley2016"),
        ({"TELESCOP": "nrao-vla"}, "napier-rots"),
        ({"TELESCOP": "", "INSTRUME": "EVLA"}, "perley2016"),
        ({"TELESCOP": None, "INSTRUME": "L-BAND"}, "napier-rots"),
        ({"TELESCOP": None, "INSTRUME": "WSRT"}, None),
        ({"TELESCOP": "VLBA"}, None),
        ({"TELESCOP": "ngVLA"}, None),
    ],
)
def test_automatic_beam(cards, beam):
    assert seen(**cards).beam == beam


@pytest.mark.parametrize(
    ("cards", "state"),
    [
        ({"HISTORY": ["pbcor       = True", 'gridder     = "standard"']}, "unknown"),
        ({"HISTORY": ["FIRST pass of self-calibration", "mask = 'NVSS.crtf'"]}, "unknown"),
        ({"HISTORY": ["tclean(vis='a.ms',", ">pbcor=True)", "mosweight = True"]}, "unknown"),
        ({"HISTORY": "IMAGR PBCOR = F", "OBJECT": "NVSS J1234", "USEWEIGH": False}, "unknown"),
        ({"HISTORY": "PBCOR  Beamcut=  0.02300"}, "corrected"),
        ({"HISTORY": "ia.pbcor(pbimage='a.pb')"}, "corrected"),
        ({"HISTORY": ["Ran imp", ">bcor(imagename='a')"]}, "corrected"),
        ({"HISTORY": "taskname=widebandpbcor"}, "corrected"),
        ({"PBCORR": "True"}, "corrected"),
        ({"HISTORY": ["gridder = 'mosaic'", "impbcor()"]}, "mosaic"),
        ({"HISTORY": 'imagermode = "mosaic"'}, "mosaic"),
        ({"HISTORY": "LINMOS: Miriad linmos"}, "mosaic"),
        ({"HISTORY": "The VLA FIRST Survey"}, "mosaic"),
        ({"COMMENT": "NRAO VLA Sky Survey"}, "mosaic"),
        ({"OBSERVER": "NVSS GRP"}, "mosaic"),
        ({"FILNAM01": "VLASS2"}, "mosaic"),
    ],
)
def test_state(cards, state):
    found = seen(**cards)
    assert found.state == state
    assert (found.pointing is None) == (state == "mosaic")


def test_state_from_the_file(tmp_path):
    (tmp_path / "pbcor").mkdir()
    assert describe(write(tmp_path / "pbcor" / "a.fits")).state == "unknown"
    (tmp_path / "link.fits").symlink_to(write(tmp_path / "a.PBcor.fits"))
    assert describe(tmp_path / "link.fits").state == "corrected"
    assert describe(write(tmp_path / "a-image-pb.fits", ORIGIN="WSClean")).state == "corrected"
    entries = fits.Column("ENTRY", "70A", array=["PBCor inFile = 'a'"])
    obit = fits.HDUList([make_hdu(), fits.BinTableHDU.from_columns([entries], name="History")])
    assert describe(obit).state == describe(write(tmp_path / "o.fits", obit)).state == "corrected"


def test_phase_centre():
    with pytest.warns(PrimaryBeamWarning, match="--pointing"):
        describe(make_header(HISTORY=["tclean(vis='a', phasec", ">enter='J2000 10h 30d')"]))
    quiet = ['phasecenter = ""', 'psfphasecenter = "J2000 1h 2d"', "phaseCenter='field-3 '"]
    assert describe(make_header(HISTORY=quiet)).pointing_source == "OBSRA/OBSDEC"


def test_a_pointing_left_in_the_other_frame():
    old = SkyCoord(150, 30, unit="deg", frame="fk5").fk4
    with pytest.warns(PrimaryBeamWarning, match=f'mixed up.*"B1950 {old.ra.deg:.4f}'):
        describe(make_header(OBSRA=round(old.ra.deg, 4), OBSDEC=old.dec.deg))
    with pytest.warns(PrimaryBeamWarning, match=r'mixed up.*"J2000 150.0000'):
        describe(make_header(CRVAL1=old.ra.deg, CRVAL2=old.dec.deg, RADESYS="FK4", EQUINOX=1950))


def test_no_list_is_made_of_absurdly_many_channels():
    assert seen(NAXIS3=10**12).frequencies is None


def test_an_empty_header_tells_nothing():
    with ignoring_guesses():
        found = describe(fits.Header())
    assert (found.telescope, found.pointing, found.frequencies) == (None, None, None)
