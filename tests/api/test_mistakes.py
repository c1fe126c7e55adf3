"""Mistakes in Python are named in Python's own terms, and none passes in silence."""

from functools import partial

import pytest

import dfl
from dfl.cli.main import main
from dfl.errors import InputError, InputWarning, suggest
from dfl.policies.price.planning import GivenPrices
from dfl.problems import Battery
from dfl.runner.assembly import assemble
from dfl.runner.config.building import build
from dfl.runner.config.keywords import configured
from tests.support import ROOT, at_gate, settings
from tests.trading.desk import DAY, PRICES, run

SIZE = {"capacity_mwh": 2, "charge_mw": 1, "discharge_mw": 1}


def test_the_trading_battery_is_that_of_its_experiment():
    own = build(settings("experiment=battery_day_ahead")["problem"], "problem")
    assert Battery.for_trading() == own
    for named in ({}, {"experiment": "battery_day_ahead"}):
        config, _ = configured(None, {"problem": Battery.for_trading(**SIZE), **named}, (), None)
        assert config["name"] == "battery_day_ahead"


def test_the_papers_battery_under_the_trading_experiment_gets_a_warning():
    with pytest.warns(InputWarning, match=r"orders=None \(not 'schedule'\).*Battery.for_trading"):
        configured(None, {"problem": Battery(**SIZE), "experiment": "battery_day_ahead"}, (), None)
    with pytest.warns(InputWarning, match=r"terminal='initial' \(not 'free'\)"):
        configured(None, {"problem": Battery()}, ["experiment=battery_paper"], None)
    configured(None, {"problem": Battery(terminal="initial")}, ["experiment=battery_paper"], None)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"data": {"features": None}}, "features must be a recipe"),
        ({"data": {"columns": None}}, "columns must name a column"),
        ({"data": {"source": None}}, "leave out data.source"),
        ({"problem": Battery(), "overrides": ["problem.capacity_mwh=3"]}, "no effect on a ready"),
        ({"baselines": [partial(GivenPrices, feature="price_yesteday")]}, "mean 'price_yesterday'"),
        ({"baselines": ["price_forecast"]}, "'price_forecast' does not apply"),
        ({"baselines": ["end_empty"]}, "problem.terminal=carry"),
        ({"baselines": {"yesterday": {"feature": "typo"}}}, "it needs the feature 'typo'"),
    ],
)
def test_what_cannot_act_is_refused(groups, message):
    with pytest.raises(InputError, match=message):
        dfl.train(PRICES, **groups)


def test_only_a_default_baseline_is_left_out(capsys):
    assert (
        "single_schedule"
        not in assemble(settings("experiment=battery_day_ahead", "data.source.days=30"), [])[2]
    )
    assert main(["train", "data.source.days=30", "+baseline=single_schedule"]) == 2
    assert "problem.orders=exclusive_group" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: run("paper").predict(PRICES, DAY, soc_mwh=9), "^soc_mwh must be"),
        (lambda: run("paper").predict(PRICES, DAY, operate=True), "leave out operate=True"),
        (lambda: run("paper").predict(PRICES, DAY, orders=True), "^orders=True is for a batt"),
        (lambda: run("paper").predict(PRICES, DAY, charge_limit_mw=-1), "^charge_limit_mw must"),
        (lambda: run("paper").predict(at_gate(PRICES, DAY)[:-3]), "with fill=True"),
        (lambda: dfl.train(PRICES.tz_localize(None)[:5].iloc[[0, 0, 1]].cumsum()), "duplicates"),
        (lambda: dfl.train(config_dir="nowhere"), "^config_dir nowhere"),
        (lambda: dfl.train(overrides=["loss=mse,hybrid"]), "once for each value"),
        (lambda: dfl.compare(ROOT / "tests/released/format_1/runs/finished", "a=b"), "^baseline"),
    ],
)
def test_errors_in_python_name_no_flag(call, words):
    with pytest.raises(InputError, match=words) as caught:
        call()
    assert " -" not in f" {caught.value}".replace(" -1", "")


def test_a_list_of_choices_is_whole():
    with pytest.raises(InputError, match=r"wind_storage_neural'$"):
        dfl.train(experiment="zzz")
    assert "more" not in suggest("zzz", map(str, range(60)))
