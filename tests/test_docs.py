"""Runs every example in the README, the manual and the docstrings."""

import doctest
import inspect
import re
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest
from astropy.modeling import Model

import astropy_vlapb
from astropy_vlapb._cli.main import main
from tests.helpers import EXAMPLE, ROOT
from tests.jansky import beams_at

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PAGES = [page for page in sorted((ROOT / "docs").glob("*.rst")) if ">>>" in page.read_text()]
INCLUDE = re.compile(r"^\.\. include:: (.*)$", re.MULTILINE)
SHELL_EXAMPLE = re.compile(r"^   \$ vlapb (.*)\n((?:   [^$].*\n)*)", re.MULTILINE)

pytestmark = pytest.mark.filterwarnings(
    "ignore::spectral_cube.utils.SpectralCubeWarning", "ignore:Port .* is already in use"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run_python(example, names):
    test, report = doctest.DocTest([example], {}, "example", None, None, None), []
    test.globs = names
    runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


def run_page(text, capsys):
    names = {}
    for part in doctest.DocTestParser().parse(text):
        if isinstance(part, doctest.Example):
            run_python(part, names)
            continue
        for command, shown in SHELL_EXAMPLE.findall(part):
            if "ADDRESS" in command:
                command = command.replace("ADDRESS", names["cluster"].scheduler_address)
            capsys.readouterr()
            assert main(shlex.split(command)) == 0
            printed = capsys.readouterr().out
            assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_manual(page, capsys):
    text = INCLUDE.sub(lambda match: page.with_name(match[1]).read_text(), page.read_text())
    run_page(text, capsys)


def test_no_page_has_only_shell_examples():
    assert {page for page in (ROOT / "docs").glob("*.rst") if "$ vlapb" in page.read_text()} <= set(
        PAGES
    )


def public_callables():
    """Return every function, model and method that users call, by its name."""
    found = {"MeasurementSet": astropy_vlapb.MeasurementSet}
    for name in astropy_vlapb.__all__:
        public = getattr(astropy_vlapb, name)
        if inspect.isfunction(public) or (inspect.isclass(public) and issubclass(public, Model)):
            found[name] = public
        if inspect.isclass(public):
            for method, member in vars(public).items():
                if inspect.isfunction(member) and method[0] != "_" and method != "evaluate":
                    found[f"{name}.{method}"] = member
    return found


@pytest.mark.parametrize("name", public_callables())
def test_help_stands_alone_and_its_example_runs(name, capsys, tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    text = public_callables()[name].__doc__
    assert ">>>" in text
    assert not re.search(r": see `|Those of `|^ *\$\w+$", text, re.MULTILINE)
    run_page(text, capsys)


def test_readme(folder):
    readme = (ROOT / "README.md").read_text()
    (folder / "astropy_vlapb" / "data").mkdir(parents=True)
    shutil.copy(EXAMPLE, "astropy_vlapb/data")
    assert main(shlex.split(re.search(r"bin/vlapb (.*)", readme)[1])) == 0
    assert (folder / "ngc5921.png").exists()
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    assert names["row"]["flux"].value == pytest.approx(0.062, abs=0.001)
    assert names["row"]["flux_error"].value == pytest.approx(0.004, abs=0.0005)
    assert names["false_v"] == pytest.approx(beams_at(7, 0, 3, angles=[0])[1], abs=1e-4)
    assert round(100 * float(names["false_v"])) == 4
    for command in re.findall(r"^vlapb (.*?) *#", readme, re.MULTILINE):
        assert main(command.split()) == 1  # wrong usage would exit; its files are missing
    assert all((ROOT / link).exists() for link in re.findall(r'(?:\]\(|src=")(.*?)[)"]', readme))
