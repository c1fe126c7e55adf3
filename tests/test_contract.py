"""What holds for every experiment, on a simulated market with a clock change in its test days."""

import re
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from dfl.trading import Trader
from tests.support import (
    OUTCOMES,
    ROOT,
    as_file,
    assert_as_in_run,
    at_gate,
    fitted,
    market,
    settings,
    train,
)

ZONE, SHORT_DAY, LAST_DAY = "Europe/Berlin", "2021-03-28", "2021-03-29"
COMMON = (
    *(f"data.timezone={ZONE}", "data.farm_mw=100", "data.known_ahead=[wind_forecast]"),
    *("data.start=2021-02-20", "data.val_start=2021-03-20", "data.test_start=2021-03-26"),
    *(
        "data.split=chronological",
        "data.end=null",
        "trainer.max_epochs=2",
        "~baselines",
        "+baselines={}",
    ),
)
SMALLER = {
    "farm_day_ahead": ["policy.frontier=[]"],
    "battery_real_time": ["policy.regression_steps=3"],
    "battery_forest": ["policy.n_estimators=3"],
    "wind_forest": ["policy.n_estimators=3", "policy.frontier=[]"],
    "wind_storage_forest": ["policy.n_estimators=3"],
}
VARIANTS = [
    "wind_olnv problem.horizon=day",
    "wind_olnv data.imbalance_delay_hours=5",
    "wind_lp policy=lp2 policy.refit_days=3 policy.window_days=10",
    "hydrogen_lp policy.retrain_days=2 policy.architecture=GA+PD policy.features=FM",
    "hydrogen_layer model=q_policy model.architecture=GA+PD",
    "storage_offers_learned policy.trust=0.5",
    "battery_day_ahead problem.orders=exclusive_group",
    "battery_reserves market=sweden",
    "battery_markets problem.markets=[day_ahead,ida2] policy=best",
    "farm_with_battery policy=best market=sdac problem.import_limit_mw=10",
]
# Pictures take long, so only one run of each problem draws them.
DRAWN = (
    *("battery_day_ahead problem.orders=exclusive_group", "battery_real_time", "battery_reserves"),
    *("battery_markets", "farm_day_ahead", "hydrogen_lp", "storage_offers_learned", "wind_olnv"),
    *("wind_storage_forest", "farm_with_battery"),
)
EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml"))
TRADING = ("battery_day_ahead", "battery_real_time", "battery_reserves", "farm_day_ahead")


def named_policies():
    """`best` for each trading experiment, and each kind of baseline where it first occurs."""
    kinds = {}
    for name in TRADING:
        for baseline, node in settings(f"experiment={name}")["baselines"].items():
            orders = " problem.orders=exclusive_group" * (baseline == "single_schedule")
            kinds.setdefault((baseline, node["_target_"]), f"{name} policy={baseline}{orders}")
    return [*(f"{name} policy=best" for name in TRADING), *kinds.values()]


def overrides_of(name, *others):
    is_own = not any(re.fullmatch("policy=(?!best|mse|regression).*", each) for each in others)
    smaller = SMALLER.get(name, ()) if is_own else ()
    return [f"experiment={name}", *COMMON, *smaller, *others]


@cache
def rows(name, *others):
    """Each baseline's profit in a run of the experiment's own policy."""
    overrides = [each for each in overrides_of(name, *others) if "baselines" not in each]
    with TemporaryDirectory() as folder:
        source = as_file(market(88, ZONE), Path(folder, "m.csv"))
        return train(Path(folder, "run"), *source, *overrides)[0]


@pytest.fixture(scope="module", params=[*EXPERIMENTS, *VARIANTS, *named_policies()])
def run(request, tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("contract"), market(88, ZONE)
    name, *others = request.param.split()
    overrides = overrides_of(name, *others)
    metrics, decisions = train(
        folder / "run",
        *as_file(frame, folder / "m.csv"),
        *overrides,
        report=request.param in DRAWN or "text",
    )
    problem = yaml.safe_load((folder / "run/config.yaml").read_text())["problem"]
    horizon = problem.get("horizon", "hour" if "offers" in problem else "day")
    horizon = "real time" if name == "battery_real_time" else horizon
    return SimpleNamespace(**locals())


def test_decisions_are_feasible_and_earn_at_most_hindsight(run):
    decisions, asset = run.decisions, run.problem
    assert len(decisions) == 4 * 24 - 1
    assert decisions["profit"].sum() == pytest.approx(run.metrics["test/profit"])
    assert run.metrics["test/profit"] <= run.metrics["test/hindsight_profit"] + 1e-6
    if "battery" in asset:
        asset = asset | asset["battery"] | {"terminal": "carry"}
    size, imported = asset.get("capacity_mwh", 0), -asset.get("import_limit_mw", 0)
    limits = {
        "offer_mw": (imported, asset.get("capacity_mw")),
        "delivered_mw": (imported, asset.get("capacity_mw")),
        "curtailed_mw": (0, asset.get("capacity_mw")),
        "charge_mw": (0, asset.get("charge_mw")),
        "discharge_mw": (0, asset.get("discharge_mw")),
        "soc_mwh": (size * asset.get("min_soc", 0), size * asset.get("max_soc", 1)),
        "committed_mwh": (0, asset.get("capacity_mw", 0) + asset.get("discharge_mw", 0)),
        "day_ahead_mw": (-asset.get("electrolyzer_mw", 0), asset.get("capacity_mw")),
        "electrolyzer_mw": (0, asset.get("electrolyzer_mw")),
        "adjusted_electrolyzer_mw": (0, asset.get("electrolyzer_mw")),
    }
    limits |= dict.fromkeys(("fcr_n_mw", "fcr_d_up_mw", "fcr_d_down_mw"), (0, 2))
    limits |= {f"{stage}_mw": (-2, 2) for stage in asset.get("markets", ())}
    day = decisions["time"].str[:10]
    for name in decisions.filter(regex="_mwh?$"):
        assert decisions[name].between(limits[name][0] - 1e-9, limits[name][1] + 1e-9).all()
        if name.endswith("electrolyzer_mw"):
            made_kg = decisions[name].groupby(day).sum() * asset["hydrogen_kg_per_mwh"]
            assert made_kg.min() >= asset["daily_quota_kg"] - 1e-6
    if "charge_mw" in decisions:
        charge, discharge = decisions["charge_mw"], decisions["discharge_mw"]
        stored = charge * asset["charge_efficiency"] - discharge / asset["discharge_efficiency"]
        so_far = stored if asset.get("terminal") == "carry" else stored.groupby(day)
        levels = size * asset["initial_soc"] + so_far.cumsum()
        assert np.allclose(decisions["soc_mwh"], levels)
        assert not (charge * discharge).any()


def test_the_forecasts_are_those_that_the_metrics_judge(run):
    path = run.folder / "run/forecasts.csv"
    assert path.exists() == any(key.endswith("/rmse") for key in run.metrics)
    if "test/rmse" in run.metrics:
        table = pd.read_csv(path)
        assert table["time"].tolist() == run.decisions["time"].tolist()
        assert table.notna().all(axis=None)
        errors = table["policy"] - table.iloc[:, 1]
        assert errors.abs().mean() == pytest.approx(run.metrics["test/mae"])


def assert_earns_what_its_row_does(run):
    """Only a baseline has a row, and `policy=best` if it chose no blend."""
    named = yaml.safe_load((run.folder / "run/config.yaml").read_text()).get("policy_name")
    if named == "best":
        members = [key.split("/")[2] for key in run.metrics if key.startswith("choice/weight/")]
        named = members[0] if len(members) == 1 else None
    if named is not None:
        key = "test/profit" if named == "trained" else f"baseline/{named}/profit"
        assert (
            run.metrics["test/profit"]
            == rows(run.name, *(o for o in run.others if "policy=" not in o))[key]
        )


def test_the_report_accounts_for_all_the_profit(run):
    assert_earns_what_its_row_does(run)
    page = (run.folder / "run/report.html").read_text()
    accounts = page.partition("Revenue and cost by kind")[2].partition("</table>")[0]
    assert f"<td>{run.metrics['test/profit']:,.2f}</td></tr>" in accounts
    assert "<th>other" not in accounts
    assert "Dispatch by day and hour" in page


def test_training_knows_nothing_of_the_future(run):
    """With `predict` on a cut file below, this covers every test decision."""
    changed = run.frame.copy()
    changed.loc["2021-03-26":] *= 0.7
    if run.horizon == "real time":  # The first day's day-ahead prices are out on the day before.
        changed.loc["2021-03-26", "price"] = run.frame["price"]
    if run.horizon == "day":
        changed.loc["2021-03-25 12:00":"2021-03-25", OUTCOMES[3]] *= 0.7
    _, policy, fit, _ = fitted(*as_file(changed, run.folder / "changed.csv"), *run.overrides)
    stored = torch.load(run.folder / "run/model.ckpt", weights_only=True)["state_dict"]
    torch.testing.assert_close(policy.state_dict(), stored, rtol=0, atol=0)
    # If no epoch beats the starting weights, only the learning curve shows what the epochs saw.
    if (path := run.folder / "run/learning_curve.csv").exists():
        curve = pd.read_csv(path).drop(columns="simulated", errors="ignore")
        pd.testing.assert_frame_equal(pd.DataFrame(fit.curve), curve, rtol=1e-12)


# The market ends before the day-ahead prices that a real-time bid would see on its last evening.
@pytest.mark.filterwarnings("ignore:'price' is missing for 24 periods .2021-03-30")
def test_the_checkpoint_alone_decides_as_the_backtest_did(run, tmp_path):
    trader = Trader(shutil.copy(run.folder / "run/model.ckpt", tmp_path / "moved.ckpt"))
    for day in ("2021-03-26", SHORT_DAY, LAST_DAY):
        assert_as_in_run(trader.predict(run.frame, day), run.folder / "run", day)
        if run.name.startswith("wind_example"):  # It makes up its own farm.
            continue
        for start in [day] if run.horizon == "day" else [f"{day}T00", f"{day}T17"]:
            known = at_gate(run.frame, start, run.horizon)
            assert_as_in_run(trader.predict(known), run.folder / "run", start)
    if trader._saved.policy.problem.reaction is not None:
        submitted = trader.predict(run.frame, LAST_DAY)
        operated = trader.predict(run.frame, LAST_DAY, operate=True, submitted=submitted)
        if run.name == "hydrogen_lp":  # Its backtest scores the paper's rule, and not the curve.
            price = submitted["time"].map(run.frame["price"])
            cleared = submitted[submitted["price"] <= price].groupby("time")["quantity_mw"].last()
            assert operated.pop("day_ahead_mw").tolist() == pytest.approx(cleared.tolist())
        assert_as_in_run(operated, run.folder / "run", LAST_DAY)
