"""What libraries and portals give: their frames, prices per kWh, and a future with no prices."""

import json
import re
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dfl
from datamodules import MarketDataModule
from dfl.errors import InputWarning
from dfl.problems import Battery
from tests.support import ROOT, market

QUICK = {"trainer": {"max_epochs": 0}, "model": {"members": 1}}


def loaded(frame, **settings):
    return MarketDataModule(frame, Battery(), **settings).dataset


@pytest.mark.parametrize(("unit", "size"), [("kWh", 1000), ("ct/kWh", 10)])
def test_prices_per_kwh_are_converted(unit, size):
    prices = market(30)[["price"]]
    found, right = loaded(prices / size, price_unit=unit), loaded(prices)
    np.testing.assert_allclose(found.test.outcomes["price"], right.test.outcomes["price"])


def test_a_blank_future_is_no_gap():
    prices = market(60)[["price"]]
    prices.iloc[24 * 30 :] = np.nan
    assert not any(loaded(prices).counts.values())
    prices.iloc[24 * 20] = np.nan
    assert loaded(prices).counts["days_left_out"] == 1


def test_a_last_day_of_zeros_gets_a_warning():
    prices = market(40)[["price"]]
    result = dfl.train(prices, experiment="battery", **QUICK)
    prices.iloc[-24:] = 0.0
    with pytest.warns(InputWarning, match="zero all day on 2021-02-09"):
        result.predict(prices)


def test_the_recipes_for_other_libraries(monkeypatch, tmp_path):
    """Each library is replaced by one that gives made-up numbers in its form."""
    monkeypatch.chdir(tmp_path)
    frame = market(30, "Europe/Berlin")
    central = market(30, "US/Central").price
    entsoe = SimpleNamespace(
        query_day_ahead_prices=lambda *_, **__: frame.price.rename(None).rename_axis(None),
        query_load_forecast=lambda *_, **__: frame.production_forecast.to_frame("Forecasted Load"),
    )
    times = {"Time": central.index, "Interval Start": central.index}
    times["Interval End"] = central.index + pd.Timedelta("1h")
    hubs = [
        {**times, "Location": hub, "SPP": central.to_numpy()} for hub in ("HB_WEST", "HB_NORTH")
    ]
    ercot = SimpleNamespace(
        get_dam_spp=lambda _: pd.concat(map(pd.DataFrame, hubs), ignore_index=True)
    )
    monkeypatch.setitem(sys.modules, "entsoe", SimpleNamespace(EntsoePandasClient=lambda _: entsoe))
    monkeypatch.setitem(sys.modules, "gridstatus", SimpleNamespace(Ercot=lambda: ercot))
    answer = {"unix_seconds": frame.index.as_unit("s").asi8.tolist(), "price": frame.price.tolist()}
    monkeypatch.setattr(
        "urllib.request.urlretrieve",
        lambda _, name: (tmp_path / name).write_text(json.dumps(answer)),
    )
    names = {"dfl": SimpleNamespace(train=lambda *a, **k: dfl.train(*a, **k, **QUICK)), "pd": pd}
    blocks = re.findall(r"```py\n(.*?)```", (ROOT / "docs/files.md").read_text(), re.DOTALL)
    for block, prices in zip(blocks, (frame.price, central, frame.price), strict=True):
        exec(block, names)
        decisions = names["result"].decisions
        assert pd.to_datetime(decisions.time, utc=True).iloc[-1] == prices.index[-1]
        assert len(decisions) % 24 == 0
