"""A real-time battery's curves, and their clearing."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfl.days import Known
from dfl.errors import InputError, InputWarning
from dfl.markets import preset
from dfl.problems import Battery, RealTimeBattery, StoredValues
from dfl.problems.battery.asset import TwoHourBattery


def market(seed, battery, step=15, periods=60, slices=6):
    """One row of periods, some without a price, with limits on power and random values."""
    torch.manual_seed(seed)
    minutes = step * torch.arange(periods).double()[None]
    hours = step / 60 * (torch.rand(1, periods) > 0.1).double()
    lead = -(-battery.bid_lead_minutes // step) * step
    opens = minutes - minutes % (battery.bid_minutes or 1)
    features = {"minute": minutes, "settled before": (opens - lead).clamp(min=0)}
    features |= {f"{side}_limit": 3 * torch.rand_like(hours) for side in ("charge", "discharge")}
    prices = 30 + 10 * (2 * torch.randn_like(hours)).sinh()
    prices[0, 10::20], prices[0, 15::20] = -1500, 20_000
    values = (35 + 20 * torch.randn(1, periods, slices).double()).sort(descending=True).values
    return StoredValues(Known(features, hours, minutes / 60 % 24), values), prices, hours


def part(submission, periods):
    known = submission.known
    features = {name: values[:, periods] for name, values in known.features.items()}
    known = Known(features, known.hours[:, periods], known.clock[:, periods])
    return StoredValues(known, submission.values[:, periods])


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from([5, 15, 30, 60]),
    lead=st.sampled_from([0, 0, 7, 75]),
    steps=st.sampled_from([3, 4, 10]),
    lot=st.sampled_from([None, 0.1]),
    tick=st.sampled_from([0.01, 5]),
    capacity=st.sampled_from([0.2, 2, 8]),
)
def test_curves_keep_the_rules_and_clear_as_written(seed, step, lead, steps, lot, tick, capacity):
    rules = {"max_bid_steps": steps, "lot_mw": lot, "price_tick": tick, "bid_lead_minutes": lead}
    battery = RealTimeBattery(capacity_mwh=capacity, min_soc=0.1, max_soc=0.9, **rules)
    submission, prices, hours = market(seed, battery, step)
    decision, bids = battery.clear(submission, prices, hours)
    level, needed = capacity / 2, bids.needed()
    assert not decision[hours == 0].any()
    for t in np.flatnonzero(hours):
        at, mw = (each[0, t, needed[0, t]].numpy() for each in bids)
        assert 1 <= len(at) <= steps
        assert (np.diff(at) > 0).all()
        assert (np.diff(mw) > 0).all()
        assert battery.min_price == at[0] <= at[-1] <= battery.max_price
        assert at / tick == pytest.approx((at / tick).round())
        assert not lot or mw / lot == pytest.approx((mw / lot).round())
        limits = [min(submission.known.features[f"{s}charge_limit"][0, t], 1) for s in ("", "dis")]
        assert -limits[0] - 1e-9 <= mw[0] <= mw[-1] <= limits[1] + 1e-9

        asked, length = mw[max(np.sum(at <= prices[0, t].item()) - 1, 0)], step / 60
        room, stock = 0.9 * capacity - level, level - 0.1 * capacity
        allowed = np.clip(asked, -room / (0.95 * length), stock * 0.95 / length)
        assert decision[0, t].item() == pytest.approx(allowed, abs=1e-8)
        assert lead or allowed == pytest.approx(asked, abs=1e-8)
        level -= allowed * length * (1 / 0.95 if allowed > 0 else 0.95)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    lead=st.sampled_from([0, 75]),
    standing=st.sampled_from([None, 30, 60]),
    cycles=st.sampled_from([None, 0.3, 1]),
    in_lots=st.booleans(),
)
def test_a_standing_curve_is_followed_up_to_the_days_cap(seed, lead, standing, cycles, in_lots):
    own = {"bid_lead_minutes": lead, "bid_minutes": standing, "max_cycles_per_day": cycles}
    battery = RealTimeBattery(**own)
    battery = preset("nyiso").applied_to(battery) if in_lots else battery
    (known, values, _), prices, hours = market(seed, battery, periods=192)
    features = {name: known.features[name].view(2, 96) for name in ("minute", "settled before")}
    prices, hours = prices.view(2, 96), hours.view(2, 96)
    known = Known(features, hours, known.clock.view(2, 96))
    decision, bids = battery.clear(StoredValues(known, values.view(2, 96, -1)), prices, hours)
    level, curves, cap = 1.0, {}, 2 * (cycles or np.inf)
    for day in range(2):
        sold = 0.0
        for t in np.flatnonzero(hours[day]).tolist():
            at, mw = (each[day, t].tolist() for each in bids)
            assert curves.setdefault((day, 15 * t // (standing or 15)), (at, mw)) == (at, mw)
            asked = mw[max(np.sum(np.array(at) <= prices[day, t].item()) - 1, 0)]
            if not (lead or standing):
                assert asked <= 4 * (cap - sold) + 1e-9
            allowed = np.clip(asked, -4 * (2 - level) / 0.95, 4 * min(level * 0.95, cap - sold))
            allowed = np.trunc(allowed * 10 * (1 + 1e-9)) / 10 if in_lots else allowed
            assert decision[day, t].item() == pytest.approx(allowed, abs=1e-7)
            level -= allowed / 4 * (1 / 0.95 if allowed > 0 else 0.95)
            sold += max(allowed, 0) / 4
    assert (decision[1] > 0).any()  # The second day has a cap of its own.


def test_perfect_foresight_keeps_the_cap_of_each_day():
    prices = torch.tensor([[10.0, 90, 10, 80], [10, 70, 10, 60]]).double()
    lossless = {"round_trip_efficiency": 1, "wear_cost_per_mwh": 0, "initial_soc": 0}
    battery = RealTimeBattery(capacity_mwh=1, max_cycles_per_day=1, **lossless)
    best = battery.solve(prices)
    assert best.relu().flatten().tolist() == pytest.approx([0, 1, 0, 0, 0, 1, 0, 0])


def test_a_curve_asks_for_the_value_of_the_energy_with_losses_and_costs():
    battery = RealTimeBattery(fee_per_mwh=1, import_fee_per_mwh=2, discharge_efficiency=0.8)
    minutes = torch.zeros(1, 1).double()
    known = Known({"minute": minutes, "settled before": minutes}, minutes + 0.25, minutes)
    bids = battery.clear(StoredValues(known, minutes[..., None] + 40), minutes, known.hours).bids
    assert bids.price.flatten().tolist() == [-1000, 40 * 0.95 - 3, 40 / 0.8 + 4 + 1]
    assert bids.quantity_mw.flatten().tolist() == [-1, 0, 1]


@pytest.mark.parametrize("lead", [0, 20, 75])
def test_a_curve_depends_on_no_price_or_charge_after_its_gate(lead):
    battery = RealTimeBattery(bid_lead_minutes=lead)
    submission, prices, hours = market(1, battery)
    hours.fill_(0.25)
    before = battery.clear(submission, prices, hours).bids
    prices[0, 30:] = 5000 * (prices[0, 30:] < 30) - 500
    after = battery.clear(submission, prices, hours).bids
    last_same = 30 + -(-lead // 15)
    same = ((before.price == after.price) & (before.quantity_mw == after.quantity_mw)).all(-1)[0]
    assert same[: last_same + 1].all()
    assert not same[last_same + 1 : last_same + 4].all()


@pytest.mark.parametrize("lead", [0, 75])
def test_a_span_goes_on_where_the_last_ended(lead):
    battery = RealTimeBattery(bid_lead_minutes=lead)
    submission, prices, hours = market(2, battery)
    hours.fill_(0.25)
    whole, pieces = battery.clear(submission, prices, hours).bids, []
    for periods in (slice(0, 27), slice(27, 29), slice(29, None)):
        cleared = battery.clear(part(submission, periods), prices[:, periods], hours[:, periods])
        battery = battery.after(cleared.decision, hours[:, periods])
        pieces.append(cleared.bids)
    for own, *parts in zip(whole, *pieces, strict=True):
        torch.testing.assert_close(own, torch.cat(parts, 1))


def test_perfect_foresight_is_the_milps_over_the_whole_span():
    battery = RealTimeBattery(fee_per_mwh=1.5)
    _, prices, hours = market(3, battery)
    asset = {each.name: getattr(battery, each.name) for each in fields(TwoHourBattery)}
    best = Battery(**asset, solver="milp").solve(prices, hours, end_value=0.0)
    own = battery.solve(prices.view(3, -1), hours.view(3, -1)).view(1, -1)
    profits = [battery.settle(each, prices, hours).sum().item() for each in (own, best)]
    assert profits[0] == pytest.approx(profits[1])


@pytest.mark.parametrize(("soc_mwh", "sign"), [(0.0, -1), (2.0, 1)])
def test_outside_its_band_it_goes_back_at_any_price(soc_mwh, sign):
    with pytest.warns(InputWarning, match="outside the allowed"):
        battery = RealTimeBattery(min_soc=0.2, max_soc=0.8).starting_at(soc_mwh)
    submission, prices, hours = market(4, battery)
    hours.fill_(0.25)
    decision, bids = battery.clear(submission, prices, hours)
    assert (sign * bids.quantity_mw[0, 0] > 0).all()
    levels = battery.columns(decision, prices, hours)["soc_mwh"][0, 12:]
    assert 0.4 - 1e-9 <= levels.min() <= levels.max() <= 1.6 + 1e-9


@pytest.mark.parametrize(
    "setting",
    [
        {"bid_lead_minutes": -5},
        {"bid_lead_minutes": 7.5},
        {"max_bid_steps": 2},
        {"bid_minutes": 45},
        {"max_cycles_per_day": 0},
        {"terminal": "initial"},
        {"lot_mw": 3},
        {"min_price": 6000},
    ],
)
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        replace(RealTimeBattery(), **setting)


def test_values_of_the_wrong_shape_or_not_finite_are_refused():
    submission, prices, hours = market(0, battery := RealTimeBattery())
    for values, message in (
        (prices, "needs .days, periods, slices"),
        (submission[1] / 0, "finite"),
    ):
        with pytest.raises(InputError, match=message):
            battery.clear(submission._replace(values=values), prices, hours)
