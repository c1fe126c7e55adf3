import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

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
