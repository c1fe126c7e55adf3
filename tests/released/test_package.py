"""The package as a new process meets it."""

import subprocess
import sys

import dfl


def test_the_package_imports_nothing_heavy_and_runs_as_a_module(tmp_path):
    code = "import sys, dfl, datamodules; assert not {'torch', 'numpy', 'pandas'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)
    printed = subprocess.check_output([sys.executable, "-m", "dfl", "--version"], text=True)
    assert printed == f"dfl {dfl.__version__}\n"


def test_a_users_own_datamodules_does_no_harm_or_is_named(tmp_path):
    (tmp_path / "datamodules").mkdir()
    (tmp_path / "datamodules/__init__.py").touch()
    (tmp_path / "p.csv").write_text("time,price\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n")
    subprocess.run([sys.executable, "-m", "dfl", "inspect", "p.csv"], cwd=tmp_path, check=True)
    code = "from dfl.cli.main import main; main(['inspect', 'p.csv'])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "hides the package datamodules" in done.stderr
