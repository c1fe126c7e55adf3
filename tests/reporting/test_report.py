import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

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
    assert [ElementTree.fromstring(svg).tag[-3:] for svg in pictures] == ["svg"] * 5


def test_the_verdict_says_so_when_a_baseline_wins(tmp_path):
    untrained = "model=mlp", "policy.correct_forecast=false", "trainer.max_epochs=0"
    train(tmp_path, SMALL[0], *untrained, report=True)
    assert re.search(r"€ less than the best baseline", Page(tmp_path / "report.html").text)
