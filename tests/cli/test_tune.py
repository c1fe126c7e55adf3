import json
import shlex
import subprocess
import sys
from unittest import mock

import pytest

from dfl.cli.main import main
from dfl.runner.tuning.study import validation_regret
from tests.support import ROOT, SMALL, as_file, market, settings, train

QUICK = (*SMALL, "logger=csv", "baselines=null")


def tune(folder, capsys, *arguments):
    status = main(["tune", *QUICK, f"output_dir={folder}", *arguments])
    printed = capsys.readouterr()
    return status, printed.err if status else printed.out


def searching(tmp_path, space):
    (tmp_path / "search").mkdir()
    (tmp_path / "search/mine.yaml").write_text(json.dumps({"space": space}))
    return "search=mine", "--config-dir", str(tmp_path)


def test_the_printed_command_gives_the_one_test_run(tmp_path, capsys):
    status, text = tune(tmp_path / "study", capsys, "search=battery", "search.trials=3")
    assert (status, text.count("Trial ")) == (0, 3)
    assert "policy.learning_rate=0.003 policy.batch_days=64" in text.splitlines()[1]
    (tested,) = (tmp_path / "study").glob("*/metrics.json")
    metrics, _ = train(tmp_path / "again", *shlex.split(text.splitlines()[-1])[2:])
    assert metrics == json.loads(tested.read_text())
    assert f"regret {metrics['val/regret_per_day']:.4f} a day." in text.splitlines()[-2]


@pytest.mark.parametrize("experiment", ["battery", "wind_lp", "hydrogen_lp policy.architecture=GA"])
def test_the_test_days_do_not_reach_the_objective(tmp_path, experiment):
    frame, regrets = market(70), []
    for factor in (1, 0.5):
        frame.loc["2021-03-01":, ["price", "up_price", "down_price", "production"]] *= factor
        overrides = [*as_file(frame, tmp_path / "m.csv"), *f"experiment={experiment}".split()]
        config = settings(
            *overrides, "data.test_start=2021-03-01", "trainer.max_epochs=2", "data.farm_mw=100"
        )
        regrets.append(validation_regret(config))
    assert regrets[0] == regrets[1] > 0


def test_failed_and_pruned_trials_do_not_end_a_study(tmp_path, capsys):
    space = {"policy.learning_rate": [1e-5, 0.003, 0.01, -1], "policy.averaging": [0, 0.5]}
    options = "model=mlp", "trainer.max_epochs=6", "search.trials=16", *searching(tmp_path, space)
    status, text = tune(tmp_path / "study", capsys, "model.members=1", *options)
    assert status == 0
    assert "failed (policy: learning_rate must be" in text
    assert ": pruned" in text


def test_nor_does_a_trial_that_gives_nan(tmp_path, capsys):
    with mock.patch("dfl.runner.tuning.study.validation_regret", side_effect=[float("nan"), 2.0]):
        status, text = tune(tmp_path, capsys, "search.trials=2")
    assert (status, "Trial 0: failed" in text, "Best: trial 1" in text) == (0, True, True)


def test_it_starts_from_the_present_choice_and_redoes_a_cut_test_run(tmp_path, capsys):
    space = {"loss": ["mse", "imle", "spo_plus", "listwise"]}
    options = "loss=spo_plus", "search.trials=1", *searching(tmp_path, space)
    for _ in range(2):
        assert tune(tmp_path / "study", capsys, *options)[1].splitlines()[-1].count("loss=") == 1
        assert "SPOPlus" in (tmp_path / "study/trial_0/config.yaml").read_text()
        (tmp_path / "study/trial_0/metrics.json").unlink()


def test_a_study_of_failures_says_why(tmp_path, capsys):
    options = searching(tmp_path, {"policy.patience": [-1]})
    status, text = tune(tmp_path / "study", capsys, "search.trials=2", *options)
    assert status == 2
    assert "every trial failed, the last as: policy: patience must be" in text


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        ({"problem.charge_mw": [1]}, "cannot be tuned"),
        ({"data.features.lags": [[1], [28]]}, "cannot be tuned"),
        ({"policy.learning_rat": [1]}, "did you mean 'learning_rate'"),
        ({"policy.learning_rate": {"low": 0, "high": 1, "log": True}}, "above 0"),
        ({"policy.learning_rate": 3}, "a list of choices"),
    ],
)
def test_a_bad_space_is_refused_before_anything_is_written(tmp_path, capsys, space, cause):
    status, text = tune(tmp_path / "study", capsys, *searching(tmp_path, space))
    assert (status, cause in text, (tmp_path / "study").exists()) == (2, True, False)


@pytest.mark.parametrize(("name", "experiment"), [("forest", "wind_forest"), ("olnv", "wind_olnv")])
def test_a_supplied_search_suits_its_experiment(tmp_path, capsys, name, experiment):
    options = f"search={name}", f"experiment={experiment}", "search.trials=2"
    status, text = tune(tmp_path, capsys, "data.source.days=50", *options)
    assert (status, "failed" in text) == (0, False)


@pytest.mark.slow
def test_a_study_outlives_a_killed_worker_and_is_shared(tmp_path, capsys):
    program = "import sys; from dfl.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "tune", *QUICK, f"output_dir={tmp_path}"]
    with subprocess.Popen(
        [*command, "search.trials=99"], stdout=subprocess.PIPE, text=True, cwd=ROOT
    ) as other:
        theirs = [other.stdout.readline() for _ in range(2)][1:]
        status, ours = tune(tmp_path, capsys, "search.trials=7")
        other.kill()
        theirs += other.stdout.readlines()
    status_after, later = tune(tmp_path, capsys, "search.trials=7")
    numbers = [
        line.split(":")[0] for line in (*theirs, *ours.splitlines()) if line.startswith("Trial")
    ]
    assert (status, status_after) == (0, 0)
    assert "Trial 0" not in ours
    assert len(set(numbers)) == len(numbers) >= 7
    assert "Trial" not in later
    assert later.splitlines()[-2:] == ours.splitlines()[-2:]
    assert len(list(tmp_path.glob("*/metrics.json"))) == 1
    status, text = tune(tmp_path, capsys, "loss=mse")
    assert (status, "a study with another" in text) == (2, True)


def test_the_present_settings_are_tried_again_after_an_interrupt(tmp_path, capsys):
    with mock.patch("dfl.runner.tuning.study.validation_regret", side_effect=KeyboardInterrupt):
        assert tune(tmp_path, capsys, "search=battery", "search.trials=2")[0] == 130
    with mock.patch("dfl.runner.tuning.study.validation_regret", side_effect=[1.0, 2.0]):
        status, text = tune(tmp_path, capsys, "search=battery", "search.trials=2")
    assert status == 0
    assert "policy.learning_rate=0.003 policy.batch_days=64" in text.splitlines()[-1]
    assert {path.name for path in tmp_path.iterdir()} == {"study.log", "trial_1"}


@pytest.mark.parametrize(
    ("damage", "least_kept"),
    [
        (lambda log: log[:-20], 2),
        (lambda log: log[:-1], 2),
        (lambda log: log[:-400] + bytes(100) + log[-300:], 2),
        (lambda log: log[:5], 0),
    ],
)
def test_a_damaged_study_goes_on_from_its_last_whole_line(tmp_path, capsys, damage, least_kept):
    with (
        mock.patch("dfl.runner.tuning.study.validation_regret", return_value=1.0),
        mock.patch("dfl.cli.train.run_and_show"),
    ):
        assert tune(tmp_path, capsys, "search.trials=3")[0] == 0
        (tmp_path / "study.log").write_bytes(cut := damage((tmp_path / "study.log").read_bytes()))
        for new_trials in (4 - least_kept, 0):
            status, text = tune(tmp_path, capsys, "search.trials=4")
            assert (status, text.count("Trial ")) == (0, new_trials)
    assert (tmp_path / "study.log.damaged").read_bytes() == cut


def test_another_file_called_study_log_is_left_alone(tmp_path, capsys):
    (tmp_path / "study.log").write_text("Monday: read the paper")
    status, text = tune(tmp_path, capsys)
    assert (status, "is not a study" in text) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["Monday: read the paper"]
