"""``python -m astropy_vlapb`` is the ``vlapb`` command."""

from ._cli.main import run

if __name__ == "__main__":
    run()
