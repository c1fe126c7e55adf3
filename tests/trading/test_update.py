import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch

import dfl
from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.trading import Trader
from tests.support import ROOT, as_file, assert_as_in_run, at_gate, market, train

HOUR, KNOWN_DAYS = "2021-04-09T15", 90
QUICK = {"experiment": "wind_olnv", "baselines": None}
ONLINE = [
    ("experiment=wind_olnv",),
    ("experiment=wind_lp", "policy.window_days=10", "policy.refit_days=2"),
    ("experiment=storage_offers",),
]


@pytest.fixture
def known(frame):
    return at_gate(frame, HOUR, "hour").rename(columns={"price": "Spot"})


def recording(path):
    return torch.load(path, weights_only=True)["recording"]


@pytest.mark.filterwarnings("ignore:the data has no values")
@pytest.mark.parametrize("overrides", ONLINE, ids=lambda overrides: overrides[0])
def test_small_updates_equal_a_large_one_and_the_backtest(run_of, known, tmp_path, overrides):
    start, new = run_of(*overrides, days=KNOWN_DAYS), known[24 * KNOWN_DAYS - 1 :]
    large, small = Trader(start), tmp_path / "small.ckpt"
    assert large.update(known) == len(new)
    large.save(tmp_path / "large.ckpt")
    shutil.copy(start / "model.ckpt", small)
    cuts = [0, 1, 2, *sorted(np.random.default_rng(0).choice(range(3, 200), 5, False)), len(new)]
    for first, end in pairwise(cuts):
        trader = Trader(small)
        assert trader.update(new[first:end]) == end - first
        assert trader.update(new[first:end]) == 0
        trader.save()
    torch.testing.assert_close(
        recording(small), recording(tmp_path / "large.ckpt"), rtol=0, atol=0, equal_nan=True
    )
    # The next period's forecasts are all that the file then needs.
    forecasts = known[HOUR:].dropna(axis=1)
    assert_as_in_run(Trader(small).predict(forecasts), run_of(*overrides), HOUR)


@pytest.mark.filterwarnings("ignore:the data starts on 2021-04-08")
def test_outcomes_that_never_arrived_are_named(run_of, known):
    with pytest.warns(InputWarning, match=r"missing for 168 periods \(2021-04-01 00:00 to"):
        Trader(run_of(*ONLINE[0], days=KNOWN_DAYS)).predict(known["2021-04-08":])


def test_an_update_that_leaves_a_gap_says_so(run_of, known):
    with pytest.warns(
        InputWarning, match="still missing from 2021-04-01 00:00 to 2021-04-08 00:00"
    ):
        Trader(run_of(*ONLINE[0], days=KNOWN_DAYS)).update(known["2021-04-08":])


def test_a_column_that_an_update_lacks_is_named(run_of, known):
    with pytest.warns(InputWarning, match="no values of 'up_price'"):
        Trader(run_of(*ONLINE[0], days=KNOWN_DAYS)).update(known.rename(columns={"up_price": "Up"}))


def test_the_command_saves_once_and_keeps_the_test_days(run_of, known, tmp_path, capsys):
    run = shutil.copytree(run_of(*ONLINE[0], days=KNOWN_DAYS), tmp_path / "run")
    known.to_csv(tmp_path / "new.csv")
    stored = [(run / "model.ckpt").read_bytes()]
    for count in (216, 0):
        assert main(["update", str(run), "--data", str(tmp_path / "new.csv")]) == 0
        assert f"took in {count} new" in capsys.readouterr().out
        stored.append((run / "model.ckpt").read_bytes())
    assert stored[0] != stored[1] == stored[2]
    assert_as_in_run(Trader(run).predict(known, "2021-03-25"), run, "2021-03-25")


def test_other_policies_have_nothing_to_update(run_of, capsys):
    assert main(["update", str(run_of()), "--data", "new.csv"]) == 2
    assert "not an online policy" in capsys.readouterr().err


def test_a_stored_state_goes_on_as_it_did():
    """Of a walk forward that has since taken in a day and a half."""
    stored = ROOT / "tests/released/format_1/updated"
    trader, expected = Trader(stored / "wind_olnv.ckpt"), pd.read_csv(stored / "wind_olnv.csv")
    forecasts = market(42)[["production_forecast"]]
    days = [trader.predict(forecasts, day) for day in ("2021-02-08", "2021-02-09", "2021-02-11")]
    assert pd.concat(days)["offer_mw"].tolist() == pytest.approx(
        expected["offer_mw"].tolist(), abs=1e-6
    )


@pytest.fixture
def copy(run_of, tmp_path):
    return shutil.copytree(run_of(*ONLINE[0], days=KNOWN_DAYS), tmp_path / "run")


@pytest.mark.filterwarnings("ignore:.*still missing")
def test_two_traders_keep_each_others_updates(copy, known, tmp_path):
    (link := tmp_path / "current.ckpt").symlink_to(copy / "model.ckpt")
    (copy / "model.ckpt").chmod(0o600)
    revised = known.loc["2021-03-30"] * 0.5
    portions = [revised, known.loc["2021-04-01":"2021-04-03"], known["2021-04-04":]]
    serial, first, second, idle = Trader(copy), Trader(copy), Trader(link), Trader(copy)
    for trader, portion in zip((first, first, second), portions, strict=True):
        assert trader.update(portion) == serial.update(portion) > 0
    serial.save(tmp_path / "serial.ckpt")
    for trader in (first, second, idle, first):
        trader.save()
    torch.testing.assert_close(recording(link), recording(tmp_path / "serial.ckpt"), rtol=0, atol=0)
    assert link.is_symlink()
    assert link.stat().st_mode == (tmp_path / "serial.ckpt").stat().st_mode == 0o100600
    assert not list(tmp_path.rglob(".*"))


def test_a_save_through_a_link_holds_the_files_own_lock(copy, tmp_path, monkeypatch):
    (link := tmp_path / "current.ckpt").symlink_to(copy / "model.ckpt")
    held = []
    monkeypatch.setattr(
        "dfl.trading.trader.write_atomically", lambda *_, **__: held.extend(copy.glob(".*.lock"))
    )
    Trader(link).save()
    assert [path.name for path in held] == [".dfl-model.ckpt.lock"]


def test_save_replaces_only_a_checkpoint_of_its_own_run(copy, run_of, known, tmp_path):
    trader = Trader(copy)
    trader.update(known)
    (notes := tmp_path / "notes.txt").write_text("mine")
    other = shutil.copy(run_of(*ONLINE[2], days=KNOWN_DAYS) / "model.ckpt", tmp_path / "other.ckpt")
    backup = shutil.copy(copy / "model.ckpt", tmp_path / "backup.ckpt")
    shutil.copy(other, copy / "model.ckpt")
    for given, path in ((notes, notes), (other, other), (None, copy / "model.ckpt")):
        before = path.read_bytes()
        with pytest.raises(InputError, match="save under another name"):
            trader.save(given)
        assert path.read_bytes() == before
    trader.save(backup)
    assert Trader(backup).update(known) == 0


@pytest.mark.parametrize("walk", ["null", "4"])
def test_repeating_a_run_keeps_its_updates(frame, known, tmp_path, walk):
    early = frame[: 24 * KNOWN_DAYS - 1].rename(columns={"price": "Spot"})
    command = [*as_file(early, tmp_path / "m.csv"), *ONLINE[0], "data.columns.price=Spot"]
    command += ["data.farm_mw=100", f"backtest.refit_days={walk}", "~baselines", "+baselines={}"]
    train(tmp_path / "run", *command)
    trader = Trader(tmp_path / "run")
    assert trader.update(known) > 0
    trader.save()
    (tmp_path / "run/report.html").unlink()
    train(tmp_path / "run", *command, "resume=true")
    assert (tmp_path / "run/report.html").exists()
    assert Trader(tmp_path / "run").update(known) == 0


def test_a_result_saves_what_its_trader_has_taken_in(run_of, known, tmp_path):
    fresh = dfl.train(known[:"2021-03-31"], data={"columns": {"price": "Spot"}}, **QUICK)
    for number, result in enumerate([fresh, dfl.load(run_of(*ONLINE[0], days=KNOWN_DAYS))]):
        assert result.trader.update(known) > 0
        assert Trader(result.save(tmp_path / str(number))).update(known) == 0


@pytest.mark.parametrize(("years", "rows"), [(10, 1), (-9, 1), (1, 1), (10, 48)])
def test_a_mistyped_year_is_refused_and_nothing_is_stored(copy, known, clock, years, rows):
    clock("2021-04-09 15:00Z" if rows > 1 else "2040-01-01")
    new = known["2021-04-01":"2021-04-05"]
    mistyped = new[-rows:].shift(freq=pd.DateOffset(years=years))
    trader = Trader(copy)
    with pytest.raises(InputError, match=f"{2021 + years}-04-0.*date seems mistyped"):
        trader.update(pd.concat([new[:-rows], mistyped]).sort_index())
    assert trader.update(new) == len(new)
    if years > 0:
        with pytest.raises(InputError, match="date seems mistyped"):
            trader.predict(pd.concat([known, mistyped]))


def test_an_update_can_be_taken_back(copy, known, capsys, monkeypatch):
    trader = Trader(copy)
    with monkeypatch.context() as released:  # The last release stored such a row.
        released.setattr("datamodules.live.ingestion.Ingestion._check_stamps", lambda *_, **__: 0)
        with pytest.warns(InputWarning):
            trader.update(known["2021-04-01":][:1].shift(freq=pd.DateOffset(years=10)))
    trader.save()
    with pytest.raises(InputError, match=r"trader.forget\('2031-04-01'\)"):
        Trader(copy).predict(known)
    assert main(["update", str(copy), "--forget-from", "2031-04-01"]) == 0
    assert "dropped 1 period from 2031-04-01 on" in capsys.readouterr().out
    assert Trader(copy).predict(known)["time"][0].isoformat().startswith(HOUR)


def test_an_update_is_checked_as_a_prediction_is(copy, known):
    new = known["2021-04-01":"2021-04-03"].copy()
    new.loc["2021-04-01 05:00", "production"] = 601
    with pytest.warns(InputWarning, match="'production' reads 601"):
        Trader(copy).update(new)
    with pytest.warns(InputWarning, match="'load_forecast' is about 1,000 times smaller"):
        Trader(copy).update(known["2021-04-01":].eval("load_forecast = load_forecast / 1000"))
    with pytest.warns(InputWarning, match="changes 2021-02-01 00:00, long before"):
        Trader(copy).update(pd.concat([known["2021-02-01":][:1] + 1, known["2021-04-01":]]))


@pytest.mark.parametrize("days", [slice("2021-03-30"), slice("2021-04-03")])
def test_the_next_update_clears_up_after_a_killed_one(copy, known, tmp_path, days):
    (left := copy / ".model.ckpt.123456.partial").write_bytes(b"cut")
    (own := copy / "notes.partial").write_text("mine")
    known[days].to_csv(tmp_path / "new.csv")
    assert main(["update", str(copy), "--data", str(tmp_path / "new.csv")]) == 0
    assert (left.exists(), own.exists()) == (False, True)
