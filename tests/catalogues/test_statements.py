"""What a table says of its image, its frequency and its frame is believed."""

import astropy.units as u
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits, votable
from astropy.table import Table

import astropy_vlapb as pb
from tests.catalogues.sources import CUBE, IMAGE, POWER, corrected_text, one_source, through_command
from tests.helpers import ignoring_guesses, make_hdu, memo_power, write

SOURCE = SkyCoord(150, 30.2, unit="deg", frame="fk5")


def votable_text(position=(150, 30.2), description="", resource="", names=("RA", "DEC"), ref=""):
    fields = "".join(f'<FIELD name="{name}" datatype="double" {ref}/>' for name in names)
    return f"""<?xml version="1.0"?><VOTABLE version="1.4"><DESCRIPTION>{description}</DESCRIPTION>
    <RESOURCE>{resource}<TABLE>{fields}<FIELD name="flux" datatype="double"/><DATA><TABLEDATA>
    <TR><TD>{position[0]}</TD><TD>{position[1]}</TD><TD>1</TD></TR>
    </TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"""


@pytest.mark.parametrize(
    "meta",
    [
        {"comments": ["Source list for x.fits", "PBCORR = True"]},
        {"comments": ["PBTYPE = 'SINGLE'"]},
        {"comments": ["HISTORY = 'impbcor(imagename=a)'"]},
        {"PBCOR": True},
        {"HISTORY": [f"FITSFILE:{'/long' * 20}"[:72], "/a.pbcor.fits"]},
        {"description": "{'PROGRAM': 'Aegean', 'FITSFILE':\n 'a.pbcor.fits'}"},
    ],
)
def test_a_table_of_a_corrected_image_is_refused(meta):
    with pytest.raises(pb.PrimaryBeamError, match="catalogue is already corrected"):
        pb.correct_catalogue(one_source(meta, flux=1.0), image=IMAGE)
    with ignoring_guesses():
        forced = pb.correct_catalogue(one_source(meta, flux=1.0), image=IMAGE, force=True)
    assert forced["flux_pbcor"][0] == pytest.approx(1 / POWER, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        votable_text(description="{'FITSFILE':\n 'a.pbcor.fits', 'RUN-AS': 'aegean'}"),
        votable_text(
            resource='<PARAM name="imageFile" datatype="char" arraysize="*" value="a.pbcor"/>'
        ),
        "# Source list for a.pbcor.fits\nRA,DEC,flux\n150,30,1",
    ],
)
def test_a_file_of_a_corrected_image_is_refused(tmp_path, text):
    with pytest.raises(pb.PrimaryBeamError, match="made from a.pbcor"):
        corrected_text(tmp_path, text)


def test_prose_is_only_a_doubt(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="catalogue may be already corrected"):
        corrected_text(tmp_path, votable_text(description="Fluxes are primary beam corrected."))
    corrected_text(
        tmp_path, "# PBCORR = False\n# not primary beam corrected\nRA DEC flux\n150 30 1"
    )


def test_another_image(tmp_path):
    table = one_source({"INIMAGE": "/data/p0.fits"}, flux=1.0)
    pb.correct_catalogue(table, image=write(tmp_path / "p0.fits.gz", IMAGE))
    with pytest.warns(pb.PrimaryBeamWarning, match="made from /data/p0.fits, but .*p1.fits"):
        pb.correct_catalogue(table, image=write(tmp_path / "p1.fits", IMAGE))
    table.meta["comments"] = ["CRVAL1 = 150.25"]
    with pytest.warns(pb.PrimaryBeamWarning, match="another centre"):
        pb.correct_catalogue(table, image=IMAGE)


@pytest.mark.parametrize(
    "meta",
    [
        {"FREQ0": 1.5e9},
        {"comments": ['Reference frequency of the detection ("ch0") image: 1.50000e+09 Hz']},
    ],
)
def test_the_stated_frequency(meta):
    table = one_source(meta, flux=1.0)
    assert pb.correct_catalogue(table, image=CUBE)["primary_beam"][0] == pytest.approx(
        memo_power(12 * 1.5), rel=1e-4
    )
    given = pb.correct_catalogue(table, image=CUBE, frequency=1.2 * u.GHz)
    with pytest.warns(pb.PrimaryBeamWarning, match="about 1.5 GHz, but .* at 1.2 GHz"):
        of_plane = pb.correct_catalogue(table, image=IMAGE)
    for result in (given, of_plane):
        assert result["primary_beam"][0] == pytest.approx(POWER, rel=1e-4)


FRAMES = [
    (SOURCE.fk4, {"RADESYS": "FK4"}, 'system="eq_FK4" equinox="B1950"'),
    (SOURCE.fk4, {"EQUINOX": 1950.0}, 'system="eq_FK4"'),
    (
        SOURCE.transform_to(FK5(equinox="J1975")),
        {"RADESYS": "FK5", "EQUINOX": 1975.0},
        'system="eq_FK5" equinox="J1975"',
    ),
    (SOURCE.galactic, {"COORDSYS": "GALACTIC"}, 'system="galactic"'),
]


@pytest.mark.parametrize(("position", "meta", "system"), FRAMES)
@pytest.mark.parametrize("suffix", [".fits", ".vot", ".ecsv", ".txt"])
def test_a_declared_frame_is_used_and_kept(tmp_path, position, meta, system, suffix):
    longitude, latitude = position.spherical.lon.deg, position.spherical.lat.deg
    one_source(meta, RA=longitude, DEC=latitude, flux=1.0).write(tmp_path / "in.fits")
    coosys = f'<COOSYS ID="other" system="ICRS"/><COOSYS ID="s" {system}/>'
    (tmp_path / "in.vot").write_text(
        votable_text((longitude, latitude), resource=coosys, ref='ref="s"')
    )
    for name in ("in.fits", "in.vot"):
        output = through_command(tmp_path, tmp_path / name, f"out{suffix}")
        with ignoring_guesses():  # the beam is found again from the output's positions
            again = pb.correct_catalogue(output, image=IMAGE, force=True)
        assert again["primary_beam"][0] == pytest.approx(POWER, rel=1e-4)
    if suffix == ".vot":
        (kept,) = votable.parse(output).iter_coosys()
        assert f'system="{kept.system}"' in system


def test_csv_cannot_keep_a_frame(tmp_path, capsys):
    old = SOURCE.fk4
    one_source({"RADESYS": "FK4"}, RA=old.ra.deg, DEC=old.dec.deg, flux=1.0).write(
        tmp_path / "a.fits"
    )
    through_command(tmp_path, tmp_path / "a.fits", "out.csv")
    assert "cannot say that the positions are in FK4 1950" in capsys.readouterr().err


def test_a_frame_that_is_not_understood(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="frame 'ecl_FK5'"):
        corrected_text(tmp_path, votable_text(resource='<COOSYS ID="s" system="ecl_FK5"/>'))
    with pytest.raises(pb.PrimaryBeamError, match="RADESYS = 'GAPPT'"):
        pb.correct_catalogue(one_source({"RADESYS": "GAPPT"}, flux=1.0), image=IMAGE)


def test_a_frame_in_brackets(tmp_path):
    text = f"RA (B1950),Dec (B1950),flux\n{SOURCE.fk4.ra.deg},{SOURCE.fk4.dec.deg},1"
    assert corrected_text(tmp_path, text)["primary_beam"][0] == pytest.approx(POWER, rel=1e-4)


def test_a_galactic_image():
    image = make_hdu((1, 40, 48), CTYPE1="GLON-SIN", CTYPE2="GLAT-SIN", OBSRA=None, OBSDEC=None)
    centre = SkyCoord(150, 30, unit="deg", frame="galactic")
    equatorial = SkyCoord(150, 30.2, unit="deg", frame="galactic").icrs
    of_pybdsf = one_source({"comments": ["Generated by PyBDSF", "Equinox : 2000.0"]}, flux=1.0)
    of_aegean = Table([{"lon": 150.0, "lat": 30.2, "flux": 1.0}])
    results = [
        pb.correct_catalogue(t, image=image, pointing=centre) for t in (of_pybdsf, of_aegean)
    ]
    for table, frame in (
        (one_source(flux=1.0), "Galactic"),
        (one_source(RA=equatorial.ra.deg, DEC=equatorial.dec.deg, flux=1.0), "ICRS"),
    ):
        with pytest.warns(pb.PrimaryBeamWarning, match=f"taken to be in {frame}"):
            results.append(pb.correct_catalogue(table, image=image, pointing=centre))
    assert [each["primary_beam"][0] for each in results] == pytest.approx(
        [float(POWER)] * 4, rel=1e-4
    )


def test_no_row_inside_the_beam():
    message = r"rows lie around 10.0000 \+30.2000 and the pointing is at 150.0000 \+30.0000"
    with pytest.warns(pb.PrimaryBeamWarning, match=message):
        pb.correct_catalogue(one_source(RA=10.0, flux=1.0), image=IMAGE)


def test_a_second_table_is_named(tmp_path):
    tables = [fits.BinTableHDU(one_source(flux=1.0)) for _ in range(2)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "a.fits")
    with pytest.warns(pb.PrimaryBeamWarning, match="first of its 2 tables"):
        pb.correct_catalogue(tmp_path / "a.fits", image=IMAGE)
