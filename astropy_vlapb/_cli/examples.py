"""The examples that end each command's help."""

_EXAMPLES = {
    "correct": (
        "vlapb correct cube.image corrected.fits",
        "vlapb correct ch*.fits --output-dir corrected --cutoff 0.2",
    ),
    "attenuate": ("vlapb attenuate corrected.fits uncorrected.fits",),
    "beam": ("vlapb beam cube.image beam.fits",),
    "noise": ("vlapb noise cube.image noise.fits",),
    "info": ("vlapb info *.fits",),
    "fit": (
        "vlapb fit samples.csv -o beam.asdf --plot fit.png",
        "vlapb fit p*.image --beam auto -o beam.asdf",
    ),
    "taylor": ("vlapb taylor sky.image.tt0 sky.image.tt1 --vis sky.ms -o corrected",),
    "mosaic": (
        "vlapb mosaic p*.image -o field",
        "vlapb mosaic p*.image.tt? --vis survey.ms -o field",
    ),
    "catalogue": ("vlapb catalogue sources.fits corrected.fits --image sky.fits",),
    "at": ("vlapb at 12arcmin --frequency 1.5GHz",),
    "export": ("vlapb export beam.asdf --to casa",),
}
_WRITE_IMAGES = ("correct", "attenuate", "beam", "noise", "taylor", "mosaic")
_OUTPUT_IS_FITS = (
    "Outputs are always FITS files. CASA's image tasks read them as they are,\n"
    "and its task importfits turns one into a CASA image."
)


def epilog_of(command: str) -> str:
    lines = ["example:", *(f"  {example}" for example in _EXAMPLES[command])]
    if command in _WRITE_IMAGES:
        lines += ["", _OUTPUT_IS_FITS]
    return "\n".join(lines)
