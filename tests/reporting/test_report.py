import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import dfl
from dfl.reporting.naming import title
from tests.support import SMALL, as_file, market, train


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_keeps_users_text_as_text(tmp_path, capsys):
    frame = market().rename(columns={"load_forecast": "<script>[bold]"})
    frame.iloc[500, frame.columns.get_loc("<script>[bold]")] = None
    metrics, _ = train(
        tmp_path / "run",
        *as_file(frame, tmp_path / "m.csv"),
        "data.known_ahead=['<script>[bold]']",
        "data.currency='$<b>$'",
        "trainer.max_epochs=2",
        report=True,
    )
    page = Page(tmp_path / "run/report.html")
    assert "1 of <script>[bold]" in page.text
    assert "1 of <script>[bold]" in capsys.readouterr().out
    assert not {"script", "b"} & page.tags
    assert f"{metrics['test/profit']:,.2f}" in page.text
    assert all(link.startswith("data:") for link in page.links)
    pictures = [
        base64.b64decode(link.partition(",")[2]) for link in page.links if "svg" in link[:20]
    ]
    assert [ElementTree.fromstring(svg).tag[-3:] for svg in pictures] == ["svg"] * 6


def test_the_verdict_says_so_when_a_baseline_wins(tmp_path):
    untrained = "model=mlp", "policy.correct_forecast=false", "trainer.max_epochs=0"
    train(tmp_path, SMALL[0], *untrained, report="text")
    assert re.search(r"€ less than the best baseline", Page(tmp_path / "report.html").text)


@pytest.mark.parametrize(("name", "shown"), [("battery", "Your own problem"), ("fleet", "fleet")])
def test_a_problem_of_the_users_is_not_titled_a_battery(name, shown):
    problem, data = {"_target_": "dfl.problems.CvxpyProblem"}, {"name": "simulated"}
    config = {"name": name, "problem": problem, "data": data}
    assert title(config) == f"{shown} on a simulated market"


def test_the_top_answers_a_managers_questions_and_the_files_notes_come_last(tmp_path, capsys):
    battery = "problem.capacity_mwh=20", "problem.discharge_mw=10", "problem.charge_mw=10"
    costs = "problem.wear_cost_per_mwh=3", "problem.fee_per_mwh=1", "data.currency=EUR"
    data = as_file(frame := market(), tmp_path / "nl.csv")
    found, decisions = train(tmp_path / "run", *data, *battery, *costs, SMALL[1], report="text")
    text = " ".join(Page(tmp_path / "run/report.html").text.split())
    top, rest = text.split("The policy and its baselines")
    assert "10 MW / 20 MWh battery on nl.csv" in top
    assert f"{36.5 * found['test/profit_per_day']:,.0f} EUR per MW a year, scaled up" in top
    assert f"{found['test/share_of_hindsight']:.1%} of what perfect foresight" in top
    assert "price taker" in top
    assert text.index("utf-8") > text.index("How the data was read") > text.index("Price error")
    assert "yesterdayPlans on yesterday's prices." in rest

    price, sold, bought = (
        frame.price[-len(decisions) :],
        decisions.discharge_mw,
        decisions.charge_mw,
    )
    sales, purchases = price.to_numpy() @ sold, price.to_numpy() @ bought
    amounts = sales, -purchases, -3 * sold.sum(), -(sold + bought).sum(), found["test/profit"]
    assert "".join(f"{amount:,.2f}" for amount in amounts) in rest
    spread = sales / sold.sum() - purchases / bought.sum()
    assert found["test/captured_spread"] == pytest.approx(spread)
    kept = f"epoch {found['val/best_epoch']} of 3 kept"
    assert kept in " ".join(capsys.readouterr().err.split())


@pytest.fixture(scope="module")
def two_years():
    """Prices fall to a third after the first half year of the test."""
    frame = market(700)[["price"]]
    frame.loc["2021-09-01":] /= 3
    data = {"val_start": "2021-02-10", "test_start": "2021-03-01"}
    settings = {"data": data, "trainer": {"max_epochs": 0}, "baselines": {"mse": None}}
    return dfl.train(frame, experiment="battery_day_ahead", model={"members": 1}, **settings)


def test_a_long_test_leads_with_its_last_year_and_the_gain_over_a_simple_rule(two_years, tmp_path):
    two_years.save(tmp_path / "run")
    text = " ".join(Page(tmp_path / "run/report.html").text.split())
    top, rest = text.split("Revenue by year and month")
    table, found = two_years.decisions.set_index("time"), two_years.metrics
    daily = table["profit"].resample("D").sum()
    assert f"{daily[-365:].sum():,.0f} per MW in the test's last twelve months" in top
    assert f"{daily.mean() * 365:,.0f}" not in top
    gain = found["test/profit"] - found["baseline/yesterday/profit"]
    assert f"{gain:,.0f} more in the {len(daily)} test days than a simple rule, which plans" in top
    assert "baseline, end_empty" not in top
    assert re.search("perfect foresight[^a-z]*Variants of the policy[^.]*rivals .end_empty", rest)

    worst = min(daily[day : day + 365].sum() for day in range(len(daily) - 364))
    assert found["test/worst_twelve_months"] == pytest.approx(worst)
    assert f"earned {worst:,.0f}. The whole test earned {daily.mean() * 365:,.0f} a year" in rest
    assert f"2021306{daily['2021'].sum():,.0f}" in rest
    assert f"{daily['2022-10'].sum():,.0f}{daily['2022-11'].sum():,.0f}*" in rest
    assert f"lost money on {(daily <= -0.005).sum()} of" in rest
    assert f"ten best days made {daily.nlargest(10).sum() / daily.sum():.0%}" in rest
    assert f"at {table['discharge_mw'].sum() / 2 * 365 / len(daily):,.0f} cycles a year" in rest


def test_no_chart_is_scaled_by_idle_and_no_axis_says_money(tmp_path, monkeypatch):
    charts = []
    monkeypatch.setattr("dfl.reporting.report.as_picture", lambda c: charts.append(c) or c)
    monkeypatch.setattr("dfl.reporting.report.page", lambda *_, **__: "")
    found, _ = train(
        tmp_path / "run", *as_file(market(), tmp_path / "m.csv"), SMALL[1], report="text"
    )
    panels = [axes for chart in charts for axes in chart.figure.axes]
    assert not [axes for axes in panels if "money" in axes.get_ylabel() + axes.get_xlabel()]
    (regret,) = (axes for axes in panels if axes.get_ylabel() == "cumulative regret")
    assert regret.get_ylim()[1] < found["test/hindsight_profit"] / 1.5
