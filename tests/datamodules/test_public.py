"""Downloads, against a server of our own on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from datamodules.sources.public import PublicData
from datamodules.table import Request
from dfl.errors import InputError
from dfl.runner.assembly import assemble
from tests.support import market, settings

CONTENT = market(3)[["price"]].to_csv().encode()
PRICE = Request({"price": "price"})


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            body = CONTENT.replace(b"1", b"2") if self.path == "/wrong" else CONTENT
            self.send_response(404 if self.path == "/gone" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:100] if self.path == "/cut" else body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def published(url):
    return PublicData("prices.csv", hashlib.sha256(CONTENT).hexdigest(), "a test", url)


def test_a_file_is_downloaded_once(server, cache):
    for _ in range(2):
        assert len(published(f"{server.url}/whole").read(PRICE).frame) == 72
    assert server.requests == 1
    assert (cache / "prices.csv").read_bytes() == CONTENT


def test_a_damaged_copy_in_the_cache_is_replaced(server, cache):
    cache.mkdir()
    (cache / "prices.csv").write_bytes(CONTENT[:200])
    assert len(published(f"{server.url}/whole").read(PRICE).frame) == 72


@pytest.mark.parametrize(
    ("path", "cause"),
    [("wrong", "SHA-256"), ("cut", "could not download"), ("gone", "could not download")],
)
def test_a_failed_download_leaves_nothing(server, cache, path, cause):
    with pytest.raises(InputError, match=cause):
        published(f"{server.url}/{path}").read(PRICE)
    assert not list(cache.iterdir())


def test_offline_the_error_says_which_file_to_put_where(tmp_path, monkeypatch):
    monkeypatch.setenv("DFL_DATA_DIR", str(tmp_path))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=f"save it as prices.csv in {tmp_path}"):
            published(f"http://127.0.0.1:{closed.getsockname()[1]}/").read(PRICE)
    with pytest.raises(InputError, match=f"prices.csv has no download.*put it in {tmp_path}"):
        published(None).read(PRICE)


def test_the_data_folder_comes_first_and_a_changed_file_is_noted(server, tmp_path, monkeypatch):
    monkeypatch.setenv("DFL_DATA_DIR", str(tmp_path))
    (tmp_path / "prices.csv").write_bytes(CONTENT + b"\n")
    notes = published(server.url).read(PRICE).notes
    assert server.requests == 0
    assert any("differs from the published file" in note for note in notes)


@pytest.mark.parametrize(
    ("name", "first", "days", "periods"),
    [
        ("pjm", "2016-01-01", 366, 8784),
        ("de", "2017-01-02", 364, 8736),
        ("dk1", "2017-01-01", 365, 8760),
        ("dk2", "2020-01-01", 365, 8760),
    ],
)
def test_each_public_set_brings_its_split(real_data, name, first, days, periods):
    data = assemble(settings(f"data={name}"))[0]
    assert (str(data.test.dates[0]), len(data.test), len(data.test.times())) == (
        first,
        days,
        periods,
    )
    assert not any("differs" in note for note in data.notes)


@pytest.mark.parametrize(
    ("overrides", "baseline", "hindsight", "regret"),
    [
        (["data=pjm"], "yesterday", 24.28, 1.656),
        (["data=de", "problem.initial_soc=0.2"], "price_forecast", 19.26, 2.578),
    ],
)
def test_independently_measured_figures(real_data, overrides, baseline, hindsight, regret):
    data, policy, baselines = assemble(settings(*overrides, "problem.terminal=free"))
    battery, prices = policy.problem, data.test.outcomes["price"]
    best = battery.settle(battery.solve(prices), prices).sum(-1).mean().item()
    assert best == pytest.approx(hindsight, abs=0.005)
    assert baselines[baseline].regret_per_day(data.test) == pytest.approx(regret, abs=0.001)
