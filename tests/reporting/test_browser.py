import pytest

from tests.browser import CHROMIUM, browser
from tests.support import as_file, market, train

NAME = "<script>document.title=1</script><img src=//dfl.invalid/x>"


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on the PATH")
def test_a_report_in_a_browser_wide_and_narrow(tmp_path):
    frame = market().rename(columns={"load_forecast": "<script>", "wind_forecast": NAME})
    frame.iloc[500, frame.columns.get_indexer(["<script>", NAME])] = None
    overrides = *as_file(frame, tmp_path / "m.csv"), f"data.known_ahead=['<script>','{NAME}']"
    overrides += "experiment=wind_forest", "policy.n_estimators=3", "data.currency=€"
    train(tmp_path / "run", *overrides, report=True)
    with browser(tmp_path / "profile") as tab:
        for width in (1280, 375):
            tab.open(tmp_path / "run/report.html", width)
            urls = [each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")]
            assert [url for url in urls if not url.startswith("data:")] == [
                (tmp_path / "run/report.html").as_uri()
            ]
            assert not tab.seen("Log.entryAdded")
            assert tab.value("[document.title, document.scripts.length]") == [
                "100 MW farm on m.csv",
                0,
            ]
            assert f"1 of <script>, 1 of {NAME}" in tab.value("document.body.innerText")
            verdict = tab.value(
                "document.querySelector('.verdict').getBoundingClientRect().toJSON()"
            )
            assert 0 < verdict["top"] < verdict["bottom"] < 700
            assert tab.value("document.documentElement.scrollWidth") == width
            widths = tab.value("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) == 6
            assert min(widths) > 0
