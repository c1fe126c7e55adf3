import pytest

from tests.ledger.desks import assert_replay_is_the_backtest, by_day, replayed, run_and_data

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")


def test_a_replay_gives_the_backtest_s_money(tmp_path):
    assert_replay_is_the_backtest("site", 3, tmp_path)


@pytest.mark.parametrize("of_battery", [False, True])
def test_a_metered_shortfall_pays_the_imbalance_price(of_battery, tmp_path):
    """The farm, or else the battery, gives 0.5 MW less than the ledger had taken it to."""
    ledger, (run, data) = replayed("site", tmp_path / "desk.db", 1), run_and_data("site")
    day, rows = next(iter(by_day(run.decisions)))
    source = rows["discharge_mw"] if of_battery else rows["delivered_mw"] - rows["discharge_mw"]
    meter = rows.loc[[source.idxmax()], ["time", "delivered_mw", "charge_mw", "discharge_mw"]]
    meter["delivered_mw"] -= 0.5
    meter["discharge_mw"] -= 0.5 * of_battery
    lost = 0.5 * (data["imbalance_price"][meter["time"].item()] - 4 * of_battery)
    profit = ledger.settle(data, meter=meter)["profit"].item()
    assert profit == pytest.approx(rows["profit"].sum() - lost)
    assert ledger.statement(day).loc[meter.index, [*meter][1:]].to_numpy() == pytest.approx(
        meter.iloc[:, 1:].to_numpy()
    )


def test_the_meter_stands_in_for_production_that_the_data_lacks(tmp_path):
    ledger, (run, data) = replayed("site", tmp_path / "desk.db", 1), run_and_data("site")
    day, rows = next(iter(by_day(run.decisions)))
    meter = rows[["time", "delivered_mw", "charge_mw", "discharge_mw"]]
    ledger.settle(data.assign(production=data["production"][: f"{day} 05:00"]), meter=meter)
    found = ledger.statement(day)
    assert found["profit"].tolist() == pytest.approx(rows["profit"].tolist())
    assert not found["curtailed_mw"].round(6).any()


def test_the_charge_that_is_given_for_a_set_point_is_that_of_its_period(tmp_path):
    ledger, (run, data) = replayed("site", tmp_path / "desk.db", 1), run_and_data("site")
    day, rows = next(iter(by_day(run.decisions)))
    point = run.predict(
        data[: f"{day} 13:00"].combine_first(data.loc[day, ["price"]]),
        day,
        ledger=ledger,
        operate=True,
        soc_mwh=3.21,
    )
    ledger.settle(data)
    found = ledger.statement(day)["soc_mwh"]
    assert found[:13].tolist() == pytest.approx(rows["soc_mwh"][:13].tolist())
    assert found[13] == pytest.approx(point["soc_mwh"].item())
    assert found[13] != pytest.approx(rows["soc_mwh"][13])
