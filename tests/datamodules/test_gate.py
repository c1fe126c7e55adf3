"""Nothing from after gate closure reaches a decision."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from datamodules.axis import Axis
from datamodules.features.recipes import hours_later
from datamodules.gate import Gate, Timing
from datamodules.table import Table
from dfl.publication import Published
from tests.support import as_file, fitted, market

AHEAD = ["price_forecast", "production_forecast", "load_forecast"]


def unknowable(frame, day, late_price=False):
    """Marks each value that is not out at noon before `day`."""
    clock, day = frame.index.tz_localize(None), pd.Timestamp(day)
    first_unknown = dict.fromkeys(frame, day - pd.Timedelta(hours=12))
    first_unknown |= dict.fromkeys(AHEAD, day + pd.Timedelta(days=1))
    if not late_price:
        first_unknown["price"] = day
    first_unknown["solar_forecast"] = clock[0]  # in neither list, so never to be used
    return pd.DataFrame({name: clock >= at for name, at in first_unknown.items()}, frame.index)


@pytest.mark.parametrize("late_price", [False, True])
@pytest.mark.parametrize("experiment", ["battery", "battery_paper"])
@pytest.mark.parametrize(
    "day", ["2021-03-20", "2021-03-29"]
)  # the first, and one after a short day
def test_changing_all_that_a_day_may_not_know_leaves_its_decision(
    tmp_path, day, experiment, late_price
):
    frame = market(100, "Europe/Berlin")
    frame.loc[pd.Timestamp(day, tz="Europe/Berlin") - pd.Timedelta(hours=13), "production"] = np.nan
    noise = np.random.default_rng(0).normal(100, 80, frame.shape)
    changed = frame.mask(unknowable(frame, day, late_price), noise)
    runs = []
    for number, version in enumerate((frame, changed)):
        data, policy, _, baselines = fitted(
            *as_file(version, tmp_path / f"{number}.csv"),
            f"experiment={experiment}",
            "data.split=chronological",
            "data.timezone=Europe/Berlin",
            "data.test_start=2021-03-20",
            "data.known_ahead=[load_forecast]",
            f"data.observed=[production,wind_forecast{',price' if late_price else ''}]",
            "trainer.max_epochs=3",
            "baselines.idle=null",
        )
        deciders = [policy, *baselines.values()]
        known = data.test.known
        runs.append(
            torch.stack([torch.stack([d.decide(known), d.predict_prices(known)]) for d in deciders])
        )
    row = list(data.test.dates).index(np.datetime64(day))
    assert torch.equal(runs[0][:, :, : row + 1], runs[1][:, :, : row + 1])
    assert not torch.equal(runs[0][0, :, row + 1], runs[1][0, :, row + 1])


@pytest.fixture
def gate():
    times = pd.date_range("2024-01-01", periods=72, freq="h")
    frame = pd.DataFrame({each.name: np.arange(72.0) for each in Published}, times)
    table = Table(frame, np.full(72, 60), "")
    return Gate(
        table, Axis(table), {each.name: each for each in Published}, Timing(closure_hour=10)
    )


def test_the_gate_gives_all_that_is_known(gate):
    assert gate.ahead("AHEAD")[2].tolist() == list(range(48, 72))
    assert gate.past("AT_CLEARING", 1)[2].tolist() == list(range(24, 48))
    assert gate.past("AFTERWARDS", 1)[2].tolist() == [*range(24, 34), *range(10, 24)]


def test_the_gate_refuses_the_rest(gate):
    for ask in (
        lambda: gate.ahead("AT_CLEARING"),
        lambda: gate.ahead("AFTERWARDS"),
        lambda: gate.past("AT_CLEARING", 0),
        lambda: gate.ahead("NEVER"),
        lambda: gate.past("NEVER", 1),
        lambda: gate.latest("NEVER"),
    ):
        with pytest.raises(LookupError):
            ask()


def test_a_column_that_the_problem_does_not_read_is_named_with_a_remedy(gate):
    with pytest.raises(KeyError, match=r"^the features need 'NEVER'.*choose an experiment"):
        gate.past("NEVER", 1)


def offers_around_a_changed_hour(tmp_path, column, files, *overrides):
    """The test's offers before and from 13:00, without and with a change from 12:00 to 13:00."""
    noon, runs = pd.Timestamp("2021-02-07 12:00"), []
    for factor in (1, 0.3):
        hourly = files[-1].copy()
        hourly.loc[hourly.index.tz_localize(None) == noon, column] *= factor
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for frame, path in zip([*files[:-1], hourly], paths, strict=True):
            frame.to_csv(path)
        data, policy, *_ = fitted(
            "data=file", f"data.path=[{','.join(map(str, paths))}]", *overrides
        )
        offers = data.test.flat(policy.decide(data.test.known))
        early = data.test.times().tz_localize(None) < noon + pd.Timedelta(hours=1)
        runs.append((offers[early], offers[~early]))
    return runs


def test_a_repeated_outcome_is_known_only_when_its_hour_is_over(tmp_path):
    (before, after), (changed_before, changed_after) = offers_around_a_changed_hour(
        tmp_path,
        "production",
        [market(40)],
        "experiment=wind_lp",
        "policy=forecast",
        "data.step=15",
    )
    assert np.array_equal(before, changed_before)
    assert after[0] != changed_after[0]


def test_so_is_an_observed_column_from_a_coarser_file(tmp_path):
    frame = market(40)
    quarters = frame.resample("15min").interpolate()
    zone = frame["production"].shift(-1).rename("zone").to_frame()
    (before, after), (changed_before, changed_after) = offers_around_a_changed_hour(
        tmp_path,
        "zone",
        [quarters, zone],
        "experiment=wind_neural",
        "data.observed=[zone]",
        "trainer.max_epochs=2",
    )
    assert np.array_equal(before, changed_before)
    assert after[0] != changed_after[0]


def mixed_gate(hours, values):
    """Two days: so many hours, then quarters. `values` gives a column for that many rows."""
    minutes = np.repeat([60, 15], [hours, 4 * (48 - hours)])
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes.cumsum() - minutes, "min")
    table = Table(pd.DataFrame({"x": values(len(minutes))}, times), minutes, "")
    return Gate(table, Axis(table), {"x": Published.AFTERWARDS}, Timing("hour")), minutes


@given(st.integers(0, 48), st.sampled_from([2, 6, 168]), st.integers(0, 99))
def test_a_half_life_is_in_hours_at_any_mix_of_steps(hours, half_life, seed):
    random = np.random.default_rng(seed)
    gate, minutes = mixed_gate(hours, lambda rows: random.normal(size=rows))
    # The plain way: repeat each value for every quarter of its period.
    quarters = pd.Series(gate.table.frame["x"].to_numpy().repeat(minutes // 15))
    expected = quarters.ewm(halflife=4 * half_life).mean().to_numpy()[minutes.cumsum() // 15 - 1]
    found = gate.latest("x").smoothed(half_life)[gate.axis.hours > 0]
    assert found[1:] == pytest.approx(expected[:-1], abs=1e-9)


def test_hours_later_counts_hours_on_a_day_of_two_steps():
    gate, _ = mixed_gate(12, np.zeros)
    clock = gate.axis.clock
    assert hours_later(gate, clock, 2)[0, [0, 11, 12, 59]].tolist() == [2, 13, 14, 23.75]
    assert hours_later(gate, clock, -2)[0, [1, 13]].tolist() == [0, 10]
    assert hours_later(gate, clock, 2, wrap=True)[0, 59] == 1


@pytest.mark.parametrize(
    ("timing", "row", "hours_out"),
    [({"closure_hour": 10}, 60, 34), ({"horizon": "hour", "lead_minutes": 60}, 60, 59)],
)
def test_both_imbalance_prices_come_late_and_the_production_does_not(timing, row, hours_out):
    published = dict.fromkeys(["up_price", "down_price", "production"], Published.AFTERWARDS)
    times = pd.date_range("2024-01-01", periods=72, freq="h")
    table = Table(pd.DataFrame(1.0, times, [*published]), np.full(72, 60), "")
    gate = Gate(table, Axis(table), published, Timing(imbalance_delay_hours=3, **timing))
    counts = [np.isfinite(gate.as_known(column, row)).sum() for column in published]
    assert counts == [hours_out - 3, hours_out - 3, hours_out]
