"""The package as a user installs it, away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import ROOT, SMALL


def run(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_command_trains(tmp_path, route):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "__pycache__")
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
    shutil.rmtree(source)

    dfl = tmp_path / "venv/bin/dfl"
    if route == "git":  # pip builds the same wheel on this route, so it need not train again.
        run(dfl, "train", "experiment=battery", "--help", cwd=tmp_path)
        assert (packages / "dfl/conf/train.yaml").exists()
        return
    # This experiment has little to compile.
    run(dfl, "train", "experiment=wind_olnv", *SMALL, "output_dir=run", cwd=tmp_path)
    assert (tmp_path / "run/report.html").exists()
    assert list(packages.glob("dfl/optim/__pycache__/*.nbi")), "another copy of dfl ran"
