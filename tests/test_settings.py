"""dfl/cli/settings.toml, conf/, docs/settings.md and `dfl train --help` agree."""

import runpy
import subprocess
import sys
from itertools import combinations
from types import SimpleNamespace

import pytest

from dfl.cli.main import main
from dfl.cli.settings import Setting, groups, topics
from tests.hydra_shortcuts import plain_hydra
from tests.support import ROOT, settings

script = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/settings_page.py")))
FILES = script.config_files()
MEANINGS = [meaning for topic in topics() for meaning in topic.meanings]


def without_meaning(files):
    return [f"{f.group}/{f.choice}: {s.key}" for f in files for s in f.settings if not s.meanings]


def help_for(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["train", *arguments])
    assert not stop.value.code
    return " ".join(capsys.readouterr().out.split())


def test_every_key_has_a_meaning():
    assert not without_meaning(FILES), "add these to dfl/cli/settings.toml"
    assert {file.group for file in FILES if file.group} == set(groups())


def test_a_new_key_is_noticed_and_so_is_a_known_key_of_another_class(tmp_path):
    (tmp_path / "problem").mkdir()
    (tmp_path / "problem/new.yaml").write_text("_target_: x.New\ncolour: red\ncurtail: true\n")
    assert without_meaning(script.config_files(tmp_path)) == [
        "problem/new: problem.colour",
        "problem/new: problem.curtail",
    ]


def test_every_meaning_has_a_key():
    used = script.uses(FILES)
    assert not [
        meaning.key
        for topic in topics()
        for meaning in topic.meanings
        if meaning not in used and script.parameter(topic, meaning) is None
    ]
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "conf").rglob("*.yaml"))
    assert not [name for each in MEANINGS for name in each.classes if f".{name}\n" not in text]


def test_a_key_has_one_meaning_for_each_class():
    for one, other in combinations(MEANINGS, 2):
        if one.key == other.key:
            assert one.classes or other.classes, one.key
            assert not set(one.classes) & set(other.classes), one.key


def test_meanings_are_sentences_and_quantities_have_units():
    for meaning in MEANINGS:
        assert meaning.text.endswith("."), meaning.key
        assert "|" not in meaning.text, meaning.key
        if meaning.key.endswith(("_mw", "_mwh", "_kg", "_days", "_hours", "_minutes", "_soc")):
            assert meaning.unit, meaning.key


def test_the_page_is_up_to_date():
    is_fresh = script.PAGE.read_text(encoding="utf-8") == script.page(FILES)
    assert is_fresh, "run python scripts/settings_page.py"


@pytest.mark.parametrize(
    ("key", "owner", "words"),
    [
        ("policy.learning_rate", "OnlineRule", "step size"),
        ("policy.learning_rate", "YourOwn", "optimizer"),
        ("baselines.lp2.features", "RollingLP", "Muñoz"),
        ("policy.model.members", "ResNet", "ensemble"),
        ("problem.curtail", "HydrogenPlant", "electrolyzer"),
    ],
)
def test_the_class_chooses_among_meanings(key, owner, words):
    assert words in Setting(key, None, owner).meanings[0].text


def test_help_shows_the_chosen_experiment(capsys):
    text = help_for(capsys, "experiment=wind_olnv", "-h", "problem.capacity_mw=7", "data=pjm")
    assert "problem.capacity_mw = 7 (MW) The farm's rated power." in text
    assert "data.currency = $ " in text
    assert "experiment = wind_olnv" in text
    assert "Choices: cpu, ddp, gpu" in text
    assert "problem.capacity_mwh" not in text


def test_help_takes_hydras_flags_and_shows_your_own_settings(tmp_path, capsys):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text("_target_: nets.Mine\ncolour: red\n")
    text = help_for(capsys, "model=mine", "--help", "--resolve", "--config-dir", str(tmp_path))
    assert "model: Mine model.colour = red" in text
    assert "data.split_seed = 0" in text


def test_help_fits_the_terminal_and_loads_no_torch(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    code = (
        "import atexit, sys; from dfl.cli.main import main;"
        "atexit.register(lambda: print('torch' in sys.modules)); main(['train', '--help'])"
    )
    printed = subprocess.check_output([sys.executable, "-X", "utf8", "-c", code])
    *lines, loaded_torch = printed.decode().splitlines()
    assert loaded_torch == "False"
    assert "  problem.capacity_mwh = 1.0  (MWh)" in lines
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("choices", ["experiment=hydrogen_lp data=dk2", "loss=mse ~baselines"])
def test_the_tests_compose_the_settings_that_plain_hydra_does(choices):
    for values in (["seed=1", "+trainer.max_steps=3"], ["data.start=2020-01-01"]):
        overrides = [*choices.split(), *values, "output_dir=here"]
        with plain_hydra():
            expected = settings(*overrides)
        assert settings(*overrides) == expected
