import json

import numpy as np
import pandas as pd
import pytest
import yaml

from dfl.cli.main import main
from tests.shortcuts import drawing
from tests.support import SMALL, settings, train

TINY = ("data.source.days=40", "trainer.max_epochs=2", "baselines=null")
NOISE = np.random.default_rng(0).normal(0, 1, (3, 200))


@pytest.fixture
def store(tmp_path):
    """Writes a run folder with the given daily profits."""

    def write(profits, *overrides, val=1.0, start="2024-01-01", **config):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        config = settings(*overrides) | {"data_sha256": "abc"} | config
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        times = pd.date_range(start, periods=len(profits)).strftime("%Y-%m-%dT%H:%M:%S")
        pd.DataFrame({"time": times, "profit": profits}).to_csv(folder / "decisions.csv")
        metrics = {"test/profit": sum(profits), "test/hindsight_profit": 20.0 * len(profits)}
        metrics |= {"test/regret_per_day": 20 - np.mean(profits), "val/regret_per_day": val}
        (folder / "metrics.json").write_text(json.dumps(metrics | {"test/rmse": 5 + val}))
        return folder

    return write


def compared(folder, *options):
    assert main(["compare", str(folder), *options]) == 0
    return pd.read_csv(folder / "comparison.csv").set_index("group")


def test_a_sweep_is_grouped_and_paired_by_day(tmp_path, capsys):
    sweep = ["train", "-m", "loss=hybrid,mse", "seed=0,1", "logger=csv", f"output_dir={tmp_path}"]
    assert main([*sweep, *SMALL, "baselines=null"]) == 0
    lines, _, ending = capsys.readouterr().out.partition("The finished jobs")
    assert [line.partition(" earned ")[0] for line in lines.strip().splitlines()] == [
        f"Job {2 * at + seed} (loss={loss} seed={seed})"
        for at, loss in enumerate(("hybrid", "mse"))
        for seed in (0, 1)
    ]
    assert "3 loss=mse seed=1" in ending
    table = compared(tmp_path)
    runs = [json.loads((tmp_path / f"{job}/metrics.json").read_text()) for job in range(4)]
    hybrid, mse = np.reshape([run["test/profit_per_day"] for run in runs], (2, 2))
    assert list(table.index) == ["loss=mse", "loss=hybrid"]
    assert table.loc["loss=hybrid", "gain_per_day"] == pytest.approx(
        np.mean(hybrid - mse), abs=1e-8
    )
    assert table["test/regret_per_day_std"].tolist() == pytest.approx(
        np.std([mse, hybrid], 1, ddof=1)
    )
    assert table.loc["loss=hybrid", "gain_per_day"] != 0
    assert "simulated" in capsys.readouterr().out.rpartition("test days")[2]


@pytest.mark.parametrize(
    "pair",
    [
        ("experiment=wind_olnv", "experiment=wind_lp policy=forecast"),
        ("experiment=storage_offers", "experiment=storage_offers policy.rule=s_offer"),
        ("experiment=hydrogen_lp policy.architecture=GA", "experiment=hydrogen_layer"),
    ],
)
def test_other_problems_compare_too(tmp_path, pair):
    runs = [train(tmp_path / str(n), *each.split(), *TINY)[0] for n, each in enumerate(pair)]
    gain = runs[1]["test/profit_per_day"] - runs[0]["test/profit_per_day"]
    assert compared(tmp_path)["gain_per_day"].iloc[1] == pytest.approx(gain, abs=1e-6)


@drawing()
def test_the_verdict_goes_whichever_way_the_profits_do(tmp_path, store, capsys):
    base = 10 + 5 * NOISE[0]
    store(base + 0.5 + NOISE[1], "loss=hybrid")
    store(base + NOISE[1] - NOISE[1].mean() + 0.01, "loss=hybrid", "loss.epsilon=1")
    store(base - 0.5 + NOISE[2], "loss=spo_plus")
    store(base, "loss=mse")
    assert compared(tmp_path)["verdict"].to_dict() == {
        "loss=mse": "baseline",
        "loss=hybrid loss.epsilon=0.1": "earns more",
        "loss=hybrid loss.epsilon=1": "no measurable difference",
        "loss=spo_plus": "earns less",
    }
    assert "loss=spo_plus earns less than loss=mse" in capsys.readouterr().out
    assert "The trade-off over loss.epsilon" in (tmp_path / "comparison.html").read_text()


def test_the_baseline_is_chosen_on_validation_or_by_name(tmp_path, store, capsys):
    store(12 + NOISE[0], "loss=mse", "policy.learning_rate=0.1", val=2)
    store(10 + NOISE[1], "loss=mse", "policy.learning_rate=0.2", val=1)
    store(11 + NOISE[2], "loss=hybrid", "policy.learning_rate=0.2", val=0)
    assert "learning_rate=0.2 loss=mse" in " ".join(
        sorted(compared(tmp_path).index[0].split())[::-1]
    )
    assert "loss=hybrid" in compared(tmp_path, "--baseline", "loss=hybrid").index[0]
    assert main(["compare", str(tmp_path), "--baseline", "loss=huber"]) == 2
    assert "fits no method" in capsys.readouterr().err


def test_other_data_spans_and_assets_are_ranked_apart(tmp_path, store):
    store(NOISE[0], "loss=mse")
    store(NOISE[1], "problem.solver=milp")
    store(NOISE[1], data_sha256="other")
    store(NOISE[1], start="2023-01-01")
    store(NOISE[1], "problem.charge_mw=0.4")
    assert compared(tmp_path)["set"].tolist() == [1, 1, 2, 3, 4]


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_runs_that_are_ranked_apart_are_told_why(tmp_path, store, capsys):
    first = store(NOISE[0])
    store(NOISE[1], "problem.charge_mw=0.4")
    store(NOISE[1][:121], "data.end=2024-05-01", convention="The test ends in April.")
    store(NOISE[1], "data.source.seed=1", data_sha256="other")
    store(NOISE[1], "data=pjm", data_sha256="pjm")
    metrics = store(NOISE[1], "data.clip_prices_at=0") / "metrics.json"
    metrics.write_text(json.dumps(json.loads(metrics.read_text()) | {"test/hindsight_profit": 9}))
    compared(tmp_path)
    out = printed(capsys)
    assert f"apart from the set of {first}: problem.charge_mw is 0.4 here and 0.5 there." in out
    assert "121 test days, 2024-01-01 to 2024-04-30 here and 200 test days" in out
    assert "data.end is 2024-05-01 here and null there. The convention here: The test ends" in out
    assert "the data have other contents; data.source.seed is 1 here and 0 there." in out
    assert "data is pjm here and simulated there." in out
    assert "profit is 9.00 here and 4,000.00 there; data.clip_prices_at is 0 here" in out


@pytest.mark.parametrize(
    ("first", "second", "shown"),
    [
        ("hydrogen_lp data=dk2", "hydrogen_layer data=dk2", None),
        ("storage_offers data=dk2", "storage_offers_learned data=dk2", None),
        ("wind_storage_forest problem.accuracy_weight=0", "wind_storage_neural", None),
        ("hydrogen_lp", "hydrogen_layer problem.bid_steps=5", "problem.bid_steps=5"),
        ("hydrogen_lp", "hydrogen_lp problem.price_tick=1", "problem.price_tick=1"),
        ("hydrogen_lp", "hydrogen_lp problem.lowest_bid_price=0", "problem.lowest_bid_price=0"),
        ("storage_offers", "storage_offers problem.offers=3", "problem.offers=3"),
        ("farm_day_ahead", "farm_day_ahead problem.max_deviation=0", "problem.max_deviation=0"),
        ("wind_olnv", "wind_forest", "problem.horizon=day"),
        ("wind_olnv", "wind_lp data.imbalance_delay_hours=2", "data.imbalance_delay_hours=2"),
        (
            "storage_offers",
            "storage_offers_learned data.output_known_within=0.1",
            "data.output_known_within=0.1",
        ),
    ],
)
def test_one_asset_is_ranked_together_and_unequal_terms_show(
    tmp_path, store, capsys, first, second, shown
):
    store(NOISE[0], *f"experiment={first}".split())
    store(NOISE[1], *f"experiment={second}".split())
    table = compared(tmp_path)
    assert table["set"].tolist() == [1, 1]
    assert ("what they know at gate closure or may bid" in printed(capsys)) == bool(shown)
    if shown:
        assert shown in table.index[1].split()


def test_a_convention_is_noted_but_splits_no_group(tmp_path, store, capsys):
    older = store(NOISE[0], "loss=mse") / "config.yaml"
    config = yaml.safe_load(older.read_text())
    older.write_text(yaml.safe_dump({key: config[key] for key in config if key != "convention"}))
    store(NOISE[1], "loss=mse", "seed=1", convention="Prices are clipped.")
    store(NOISE[2], "loss=hybrid", convention="Prices are clipped.")
    assert compared(tmp_path)["seeds"].to_dict() == {"loss=mse": 2, "loss=hybrid": 1}
    assert "convention" not in printed(capsys).replace(str(tmp_path), "")
    store(NOISE[2], "loss=spo_plus", convention=None)
    compared(tmp_path)
    assert "loss=hybrid: Prices are clipped. For loss=spo_plus: none is recorded" in printed(capsys)


def test_a_steady_lead_on_a_span_that_can_miss_the_spikes_is_no_verdict(tmp_path, store, capsys):
    store(NOISE[0][:60], "loss=mse")
    store(NOISE[0][:60] + 2 + NOISE[1][:60])
    assert compared(tmp_path)["verdict"].iloc[1] == "ahead, but a few days decide"
    assert "A verdict needs 180 test days." in printed(capsys)


def test_a_short_span_gets_no_verdict(tmp_path, store):
    store([1.0] * 5, "loss=mse")
    store([2.0] * 5)
    assert compared(tmp_path)["verdict"].iloc[1] == "too few days to tell"


@pytest.mark.parametrize("name", ["config.yaml", "metrics.json", "decisions.csv"])
@pytest.mark.parametrize("damage", [lambda text: text[: len(text) // 3], lambda text: "[]", None])
def test_a_damaged_run_is_named_and_left_out(tmp_path, store, capsys, name, damage):
    store(NOISE[0])
    file = store(NOISE[1], "seed=1") / name
    file.write_text(damage(file.read_text())) if damage else file.unlink()
    assert compared(tmp_path)["seeds"].tolist() == [1]
    assert f"Left out {file.parent}" in capsys.readouterr().out


def test_a_repeated_run_counts_once(tmp_path, store):
    store(NOISE[0])
    store(NOISE[0])
    assert compared(tmp_path)["seeds"].tolist() == [1]


def test_names_stay_text(tmp_path, store):
    store(NOISE[0], name="=1+<script>")
    assert compared(tmp_path).index[0] == "experiment==1+<script>"
    assert "<script>" not in (tmp_path / "comparison.html").read_text()


def test_a_folder_without_runs_is_refused(tmp_path, capsys):
    assert main(["compare", str(tmp_path)]) == main(["compare", str(tmp_path / "none")]) == 2
    assert "no finished run" in capsys.readouterr().err


def test_a_yardstick_is_not_passed_off_as_a_rival(tmp_path, capsys):
    for policy in ("forecast", "best_fixed_rule"):
        train(tmp_path / policy, "experiment=wind_lp", f"policy={policy}", "data.source.days=60")
    capsys.readouterr()
    compared(tmp_path)
    assert "not to be traded: policy=best_fixed_rule" in capsys.readouterr().out
    compared(tmp_path / "forecast")
    assert "best_fixed_rule" not in capsys.readouterr().out


def test_mse_is_the_baseline_across_experiments_and_windows(tmp_path, store):
    store(NOISE[0], "experiment=battery_forest")
    store(NOISE[1], "loss=mse", val=2)
    store(NOISE[2], "loss=mse", "backtest.window_days=20", val=1)
    store(NOISE[0], "experiment=wind_olnv")
    store(NOISE[1], "experiment=wind_lp")
    for options in ([], ["--baseline", "loss=mse"]):
        first = compared(tmp_path, *options).index[0]
        assert first == "experiment=battery loss=mse backtest.window_days=null"


@pytest.mark.parametrize(
    ("gain", "said", "folder"),
    [
        (2, "loss=hybrid wins. It earns more than loss=mse, by 400.00 € in 200 days, or 730", "2"),
        (-2, "loss=mse wins. It earns more than the next best, by 400.00 €", "0"),
        (0, "There is no winner", "0"),
    ],
)
def test_a_comparison_names_its_winner_and_one_run(tmp_path, store, capsys, gain, said, folder):
    noise = NOISE[1] - NOISE[1].mean()
    store(10 + NOISE[0], "loss=mse")
    for seed, val in ((0, 2.0), (1, 1.0)):
        store(10 + NOISE[0] + gain + noise, "loss=hybrid", f"seed={seed}", val=val)
    compared(tmp_path)
    out = printed(capsys)
    assert said in out
    assert f"Use the run in {tmp_path / folder}." in out
    assert "The band is the 95% interval" in (tmp_path / "comparison.html").read_text()


@drawing()
def test_assets_stand_side_by_side(tmp_path, store, capsys):
    for size, profit in ((1, 4.0), (2, 6.0), (4, 8.0)):
        store(np.full(200, profit), f"problem.capacity_mwh={size}")
    table, out = compared(tmp_path), printed(capsys)
    assert table["profit_per_mw_year"].tolist() == [2920, 4380, 5840]
    assert table["profit_per_mwh_year"].tolist() == [1460, 1095, 730]
    assert table["hours"].tolist() == [2, 4, 8]
    assert table["profit_per_further_mwh_year"][1:].tolist() == [730, 365]
    assert "each further MWh (€)" in (tmp_path / "comparison.html").read_text()
    assert "problem.capacity_mwh=1 earns most for each MWh: 1,460 € a year." in out
    assert "from 2 to 4 MWh adds 730.00 € a year, which is 365.00 € for each further MWh" in out
    assert "nothing to compare" not in out
    assert "Profit by size" in (tmp_path / "comparison.html").read_text()


def test_assets_are_shown_with_the_same_orders_or_say_that_they_are_not(tmp_path, store, capsys):
    group = "experiment=battery_day_ahead", "problem.orders=exclusive_group"
    store(np.full(200, 5.0), *group)
    store(np.full(200, 6.0), group[0], "problem.capacity_mwh=4")
    compared(tmp_path)
    assert "differ in more than their asset, namely in 'problem.orders'" in printed(capsys)
    store(np.full(200, 4.0), group[0])
    compared(tmp_path)
    out = printed(capsys)
    assert "from 2 to 4 MWh adds 730.00 € a year" in out
    assert "Each asset is shown with problem.orders=schedule." in out


def test_runs_that_warm_up_differently_are_ranked_on_their_common_days(tmp_path, store, capsys):
    store(np.r_[np.full(7, 100.0), 10 + NOISE[0, 7:]], "loss=mse")
    store(12 + NOISE[0, 7:], "loss=hybrid", start="2024-01-08")
    table = compared(tmp_path)
    assert table["gain_per_day"].iloc[1] == pytest.approx(2)
    assert np.diff(table["test/regret_per_day"]) == pytest.approx(-2)
    assert "That leaves out up to 7 days." in printed(capsys)


def test_a_lead_that_may_be_chance_is_named_beside_the_advice(tmp_path, store, capsys):
    store(10 + NOISE[0], "loss=mse")
    store(10.01 + NOISE[0] + NOISE[1] - NOISE[1].mean(), "loss=hybrid")
    compared(tmp_path)
    said = "loss=hybrid earned 2.00 € more, but that may be chance. Use the run in"
    assert f"{said} {tmp_path / '0'}." in printed(capsys)
