import numpy as np
import pytest

from datamodules.checks import check_table
from dfl.errors import InputError
from tests.support import market

AHEAD = ["price_forecast", "production_forecast", "load_forecast"]


def check(frame):
    return check_table(frame, AHEAD, ["price", "production"], 100, "day")


def test_a_sound_market_passes():
    assert check(market(400)) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"up_price": lambda m: 2 * m.down_price - m.up_price}, "swapped"),
        ({"load_forecast": lambda m: m.price}, "'load_forecast'.*outcome price itself"),
        ({"price_forecast": lambda m: (7.45 * m.price).round(2)}, "another unit"),
        ({"load_forecast": lambda m: m.price.shift(1)}, "1 periods off"),
        (
            {"price_forecast": lambda m: m.price_forecast.where(m.index < "2021-03", m.price)},
            "from 2021-03",
        ),
        ({"load_forecast": lambda m: m.production / 100}, "outcome production"),
    ],
)
def test_the_usual_mistakes(change, cause):
    with pytest.raises(InputError, match=cause):
        check(market().assign(**change))


def test_what_is_only_suspect_is_noted():
    frame = market()
    frame["price_forecast"] = frame.price + np.random.default_rng(0).normal(0, 1, len(frame))
    frame.iloc[:3, frame.columns.get_loc("load_forecast")] = -999
    close, marked = check(frame)
    assert "'price_forecast' matches price" in close
    assert "3 × -999" in marked
