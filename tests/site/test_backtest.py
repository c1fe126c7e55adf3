"""What a site earns, what its battery adds, and how it is set up."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge

import dfl
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError
from dfl.policies import from_regressor
from dfl.policies.site.gains import SOURCES
from dfl.problems import Battery, Site
from dfl.problems.papers.wind_offer import WindOutcome
from dfl.reporting.comparison.assets import side_by_side
from tests.site.markets import SITE, run, solar
from tests.support import as_file, train


def test_the_profit_by_hand():
    battery = {"wear_cost_per_mwh": 4, "fee_per_mwh": 1, "import_fee_per_mwh": 10}
    site = Site(premium_per_mwh=20, import_limit_mw=5, battery=battery)
    price, imbalance = torch.tensor([[50.0, -10, 30, 90], [80, 0, 30, 40]])
    outcome = WindOutcome(price, imbalance, imbalance, torch.tensor([9.0, 8, 0, 0]))
    # It stores some of its output, stores output at a negative price, imports, and discharges.
    decision = torch.tensor([[7.0, 9, -3], [0, 4, -4], [-5, 0, -5], [4, 0, 6]])
    expected = [7 * 50 - 80 + 9 * 20 - 6, 0, -5 * 30 - 5 * 11, 4 * 90 + 2 * 40 - 6 * 4 - 6]
    assert site.settle(decision, outcome, 1.0).tolist() == expected


def test_the_rows_add_up_and_keep_the_limits():
    rows = run().decisions.set_index("time")
    market = solar().loc[rows.index]
    used, surplus = (
        market["production"] - rows["curtailed_mw"],
        rows["delivered_mw"] - rows["offer_mw"],
    )
    assert np.allclose(rows["delivered_mw"], used + rows["discharge_mw"] - rows["charge_mw"])
    profit = rows["offer_mw"] * market["price"] + surplus * market["imbalance_price"]
    assert np.allclose(rows["profit"], profit - 4 * rows["discharge_mw"])
    assert rows["delivered_mw"].between(-1e-9, 6 + 1e-9).all()
    assert rows["offer_mw"].between(0, 6).all()
    assert (rows["offer_mw"][market["price"] <= 0] == 0).all()
    assert rows["charge_mw"][(market["price"] < 0) & (market["production"] > 1)].sum() > 10
    assert (used > 6.5).sum() > 5


def test_the_battery_s_gain_is_split_in_full():
    figures = run().metrics
    added = figures["test/profit"] - figures["baseline/farm_alone/profit"]
    parts = [figures[f"test/battery_adds/{name}"] for name in SOURCES]
    assert figures["test/battery_adds"] == pytest.approx(added) == sum(parts)
    assert min(parts[:2]) > 0
    assert figures["baseline/farm_alone/cycles"] == 0
    assert figures["baseline/two_stage/profit"] > figures["baseline/planned_apart/profit"]


def test_imbalance_prices_do_not_move_the_operation():
    data = MarketDataModule(solar(), run().policy.problem)
    site, policy, days = run().policy.problem, run().policy, data.dataset.test
    outcome, offers = site.outcome(days.outcomes), policy.decide(days.known)
    wild = outcome._replace(up_price=outcome.price - 900, down_price=outcome.price - 900)
    one, other = (site.clear(offers, each, days.known.hours).decision for each in (outcome, wild))
    assert one.equal(other)


def test_a_ready_site_with_a_regressor_and_a_market():
    site = Site(capacity_mw=14, export_limit_mw=8, battery=Battery(capacity_mwh=10, discharge_mw=5))
    result = dfl.train(
        solar(),
        experiment="farm_with_battery",
        problem=site,
        policy=lambda problem, layout: from_regressor(problem, layout, Ridge()),
        baselines=None,
        overrides=["market=sdac"],
    )
    lots = result.bids["quantity_mw"] / 0.1
    assert np.allclose(lots, lots.round())
    assert result.decisions["discharge_mw"].max() == pytest.approx(5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"battery": {"capacity_mw": 3}}, "capacity_mwh"),
        ({"battery": {"charge_mw": -3}}, "battery: .*charge_mw"),
        ({"battery": 3}, "by name"),
        ({"battery": Battery(max_cycles_per_day=1)}, "raise its wear"),
        ({"export_limit_mw": 0}, "export_limit_mw"),
        ({"import_limit_mw": -1}, "import_limit_mw"),
        ({"imbalance_penalty_per_mwh": -1}, "imbalance_penalty_per_mwh"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        Site(**settings)


def test_the_sizing_chart_has_a_line_for_each_export_limit(tmp_path, capsys):
    source = *as_file(solar(), tmp_path / "m.csv"), *SITE, "policy=recent_prices"
    source += tuple(f"~baselines.{name}" for name in ("mse", "two_stage", "planned_apart"))
    for size in (5, 20):
        for limit in (6, 12):
            own = f"problem.battery.capacity_mwh={size}", f"problem.export_limit_mw={limit}"
            train(tmp_path / f"runs/{size}-{limit}", *source, *own)
    assert main(["compare", str(tmp_path / "runs"), "--out", str(tmp_path)]) == 0
    assert "=12 problem.battery.capacity_mwh=20 adds most" in " ".join(
        capsys.readouterr().out.split()
    )
    assert (pd.read_csv(tmp_path / "comparison.csv")["battery_per_mw_year"] > 0).all()
    _, added = side_by_side(dfl.compare(tmp_path / "runs").rankings)[0][0].chart().figure.axes
    assert {line.get_label(): [*line.get_xdata()] for line in added.lines} == {
        f"problem.export_limit_mw={limit}": [5, 20] for limit in (6, 12)
    }


def test_an_offer_trades_only_where_that_pays_its_fees():
    site = Site(import_limit_mw=5, battery={"fee_per_mwh": 2, "import_fee_per_mwh": 10})
    curve = site.curve(torch.full((5,), 9.0), torch.full((5,), -3.0))
    assert curve.clear(torch.tensor([-13, -11, 0, 1.9, 2.1])).tolist() == [-3, 0, 0, 0, 6]
