"""The package as a user installs it, away from the checkout.

`make test-install` goes further, with fresh dependencies and every trading experiment.
"""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import ROOT, SMALL


def run(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True)


def modules_and_settings(folder, *names):
    paths = (path for name in names for path in (folder / name).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)) for path in paths if "__pycache__" not in path.parts}


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_command_trains(tmp_path, route):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "tests", "__pycache__")
    )
    # The dependencies are borrowed from this environment, but not its link to the checkout.
    venv.create(tmp_path / "venv")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = (tmp_path / "venv/bin/python", "-m", "pip", "--quiet")
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", *offline, source, cwd=tmp_path)
        (package,) = tmp_path.glob("dfl_energy-*.whl")
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "Test")):
            run("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", "--ignore-installed", "--no-compile", *offline, package, cwd=tmp_path)
    expected = modules_and_settings(source, "dfl", "datamodules")
    expected |= {f"dfl/{name}" for name in modules_and_settings(source, "conf")}
    assert modules_and_settings(packages, "dfl", "datamodules") == expected
    shutil.rmtree(source)

    dfl = tmp_path / "venv/bin/dfl"
    if route == "git":  # pip builds the same wheel on this route, so it need not train again.
        run(dfl, "train", "experiment=battery", "--help", cwd=tmp_path)
        return
    # This experiment has little to compile.
    run(dfl, "train", "experiment=wind_olnv", *SMALL, "output_dir=run", cwd=tmp_path)
    assert (tmp_path / "run/report.html").exists()
    assert list(packages.glob("dfl/optim/__pycache__/*.nbi")), "another copy of dfl ran"
