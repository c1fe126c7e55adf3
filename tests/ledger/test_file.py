"""The ledger's file loses nothing, whatever happens to the processes that use it."""

import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import dfl
from dfl.errors import InputError
from dfl.trading.ledger.booking import Booking
from dfl.trading.ledger.store import FORMAT_VERSION, Store
from tests.ledger.desks import replayed
from tests.trading.desk import PRICES, command, run

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
WRITER = "import sys; from dfl.trading.ledger.store import Store; store = Store(sys.argv[1])\n"


@pytest.fixture
def path(tmp_path):
    replayed("schedule", path := tmp_path / "desk.db", 3)
    return path


def started(code, path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", WRITER + code, path], text=True, **pipes)


def count(path, table):
    return len(Store(path).rows(f"SELECT recorded_at FROM {table}"))


def test_two_processes_start_one_file_and_both_keep_their_rows(tmp_path):
    code = "input()\nfor at in range(40): store.add('charges', {'at': at, 'soc_mwh': 1})"
    writers = [started(code, tmp_path / "new.db") for _ in range(2)]
    with ThreadPoolExecutor() as pool:
        said = [*pool.map(lambda each: each.communicate("\n")[1], writers)]
    assert said == ["", ""]
    assert count(tmp_path / "new.db", "charges") == 80


def test_of_two_that_decide_one_day_at_once_the_second_is_refused(path, monkeypatch):
    store = Booking.store

    def after_the_other(booking, decision):
        monkeypatch.setattr(Booking, "store", store)
        run("schedule").predict(PRICES, "2021-04-02", ledger=path)
        store(booking, decision)

    monkeypatch.setattr(Booking, "store", after_the_other)
    with pytest.raises(InputError, match="has had orders for 2021-04-02"):
        run("schedule").predict(PRICES, "2021-04-02", ledger=path)
    assert count(path, "orders") == 4


def test_two_that_settle_at_once_settle_each_day_once(path):
    with ThreadPoolExecutor() as pool:
        settled = [*pool.map(lambda _: dfl.Ledger(path).settle(PRICES), range(2))]
    assert sum(map(len, settled)) == count(path, "statements") == 3


def test_a_writer_that_is_killed_leaves_the_file_as_it_was(path):
    before = path.read_bytes()
    code = (
        "with store.transaction():\n"
        "    for _ in range(9): store.add('statements', {'periods': 'x' * 10**6})\n"
        "    print(flush=True); input()"
    )
    with started(code, path) as writer:
        writer.stdout.readline()
        assert path.stat().st_size > len(before)
        writer.kill()
    assert len(dfl.Ledger(path).status().unsettled) == 3
    assert path.read_bytes() == before
    assert len(dfl.Ledger(path).settle(PRICES)) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_an_error_and_loses_nothing(path):
    import resource

    ledger, limits = dfl.Ledger(path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size, limits[1]))
    try:
        with pytest.raises(InputError, match="still there, so check the disk's free space"):
            ledger.settle(PRICES)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert count(path, "orders") == 3
    assert len(ledger.settle(PRICES)) > 0
    assert count(path, "statements") == 3


def test_a_later_format_is_refused(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with pytest.raises(InputError, match="upgrade dfl"):
        dfl.Ledger(path).status()


@pytest.mark.parametrize("kind", ["text", "byte", "database", "cut"])
def test_another_file_is_refused_and_left_alone(path, kind):
    path.write_bytes({"text": b"time,price\n" * 50, "byte": b"\n", "database": b""}.get(
        kind, path.read_bytes()[:9000]
    ))  # fmt: skip
    if kind == "database":
        with closing(sqlite3.connect(path)) as database:
            database.execute("CREATE TABLE mine (x)")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"not a dfl ledger|cut short"):
        run("schedule").predict(PRICES, "2021-04-02", ledger=path)
    assert path.read_bytes() == before


def test_no_output_replaces_a_ledger_and_no_typo_makes_one(path, tmp_path, capsys):
    before = path.read_bytes()
    for flag in ("--out", "--html"):
        assert "is a ledger" in command(capsys, "status", path, flag, path).err
    assert path.read_bytes() == before
    for name in ("status", "settle"):
        assert "does not exist" in command(capsys, name, tmp_path / "typo.db").err
    assert [*tmp_path.iterdir()] == [path]
    (tmp_path / "prices.csv").write_text("time,price\n")
    assert command(capsys, "status", path, "--out", tmp_path / "prices.csv").status == 2
    for flag in ("--out", "--html") * 2:
        assert command(capsys, "status", path, flag, tmp_path / flag[2:]).status == 0


def test_status_and_its_page_load_no_torch(path, tmp_path):
    dfl.Ledger(path).settle(PRICES)
    code = (
        "from dfl.cli.main import main\n"
        "status = main(['status', sys.argv[1], '--html', sys.argv[1] + '.html'])\n"
        "sys.exit(status or 'torch' in sys.modules)"
    )
    with started(code, path) as process:
        assert "last 7 days" in process.communicate()[0]
    assert process.returncode == 0
    assert (tmp_path / "desk.db.html").read_text().count("<img") == 2
