import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dfl
from datamodules.suggestion import suggest_experiment
from datamodules.table import Table
from dfl.cli.main import main
from dfl.errors import InputWarning
from tests.support import market, train

EXPORTS = [
    *("entsoe_old_FR_2019.csv", "entsoe_new_FI_2025_15min.csv", "smard_prices_2024.csv"),
    *("energinet_elspot_2024_multiarea.csv", "pjm_da_hrl_lmps_2025.csv", "aemo_TAS1_202510.csv"),
    *("nyiso_dam_zonal_20220718.csv", "elexon_sspsbpniv.csv", "ercot_dam_2025.xlsx"),
    "nordpool_elspot_2017_eur.csv",
]


@pytest.fixture
def inspect(tmp_path, capsys):
    def inspect(*arguments):
        """What it printed, and the tidy file."""
        assert main(["inspect", *map(str, arguments), "--out", f"{tmp_path}/tidy.csv"]) == 0
        return capsys.readouterr().out, pd.read_csv(tmp_path / "tidy.csv", index_col="time")

    return inspect


def train_as_advised(printed, folder, *overrides):
    """Have a real shell take the printed command apart, and run that."""
    command = printed.splitlines()[-1]
    words = subprocess.check_output(["sh", "-c", rf"printf '%s\0' {command}"], text=True)
    quick = ("trainer.max_epochs=1", "model.members=1", "policy.refit=false", "baselines=null")
    return train(folder, *words.split("\0")[2:-1], *quick, *overrides)


def assert_as_expected(tidy, right):
    values = tidy[right.column].set_axis(pd.to_datetime(tidy.index, utc=True))
    ends = pd.to_datetime([right.first_start_utc, right.last_start_utc])
    assert values.index[[0, -1]].equals(ends)
    assert values.index.diff().min() == pd.Timedelta(minutes=right.step_minutes)
    assert (values.count(), values.max()) == (right["values"], right["max"])
    assert values.mean() == pytest.approx(right["mean"], abs=1e-4)
    assert values.idxmax() == pd.Timestamp(right.max_at_utc)


def arguments_for(right):
    where = ["--where", right["filter"]] if right["filter"] else []
    return "--column", right.column, *where, "--timezone", right.timezone


def expected_in(folder):
    return pd.read_csv(folder / "expected.tsv", sep="\t", index_col="file", na_filter=False)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_portals_export_reads_as_expected_and_trains(real_data, inspect, tmp_path, name):
    right = expected_in(real_data / "exports").loc[name]
    printed, tidy = inspect(real_data / "exports" / name, *arguments_for(right))
    assert_as_expected(tidy, right)
    is_real_time = name.startswith(("aemo", "elexon"))
    assert f"experiment=battery_{'real_time' if is_real_time else 'day_ahead'}" in printed
    if name.startswith(("aemo", "pjm", "nordpool")):
        end = f"data.end={pd.Timestamp(right.first_start_utc) + pd.Timedelta(days=30):%F}"
        _, decisions = train_as_advised(
            printed, tmp_path / "run", end, "problem.wear_cost_per_mwh=0"
        )
        energy = (decisions.discharge_mw - decisions.charge_mw) * right.step_minutes / 60
        assert np.allclose(decisions.profit, energy * tidy[right.column][decisions.time].to_numpy())


def test_each_sample_of_a_portals_form_reads_as_expected(real_data, inspect, capsys):
    for name, right in expected_in(real_data / "forms").iterrows():
        given = [str(real_data / "forms" / name), *arguments_for(right)]
        assert_as_expected(inspect(*given, *right.options.split())[1], right)
        if right.options:
            main(["inspect", *given])
            assert right.options.split()[0] in "".join(capsys.readouterr())


def test_each_sample_of_an_exchanges_workbook_reads_as_expected(real_data, inspect):
    expected = expected_in(real_data / "more_forms")
    own = expected[expected.index.str.contains(r"\.xlsx$|^hour_ranges|^dates_with_spaces")]
    assert len(own) == 7
    for name, right in own.iterrows():
        assert_as_expected(
            inspect(real_data / "more_forms" / name, *arguments_for(right))[1], right
        )


def test_the_export_with_a_column_an_hour(real_data, inspect, tmp_path):
    printed, tidy = inspect(real_data / "exports/dk_wide_price_DK1.csv")
    assert (len(tidy), tidy.value.max(), tidy.value.idxmax()) == (
        38280,
        1072.8,
        "2018-06-26T08:00:00",
    )
    assert tidy.value.mean() == pytest.approx(249.366, abs=1e-3)
    assert train_as_advised(printed, tmp_path / "run", "data.end=2016-03-01")[0]["test/days"] > 0


def test_the_export_with_wrong_offsets(real_data, inspect, capsys, tmp_path):
    path = real_data / "exports/energycharts_DE_2023.csv"
    assert main(["inspect", str(path)]) == 2
    error = capsys.readouterr().err
    for part in ("line 5391", "line 5395", "first of 8", "--duplicates"):
        assert part in error
    printed, tidy = inspect(path, "--duplicates", "drop", "--timezone", "Europe/Berlin")
    assert tidy.count().item() == 35040 - 16
    metrics, _ = train_as_advised(printed, tmp_path / "run", "data.end=2023-03-10")
    assert metrics["data/outcomes_missing"] == 8


@pytest.mark.parametrize(
    "name", ["Price [€/MWh], day-ahead", "it's $(id) `id` ${x} \\", "=1+1", "null", "12"]
)
def test_the_command_and_the_tidy_file_keep_any_name_as_text(inspect, tmp_path, name):
    path = tmp_path / "my (1) $file's.csv"
    market(40)[["price"]].rename(columns={"price": name}).assign(Area="a, b").to_csv(path)
    printed, tidy = inspect(path, "--where", "Area=a, b")
    assert list(tidy) == [f"'{name}" if name[0] == "=" else name]
    assert train_as_advised(printed, tmp_path / "run")[0]["test/days"] == 6
    assert inspect(tmp_path.joinpath("tidy.csv").rename(tmp_path / "again.csv"), "--column", name)[
        1
    ].equals(tidy)


@pytest.mark.parametrize("where", ["data.where=Area=a", "data.where.Area=a", "data.where={Area:a}"])
def test_overrides_need_no_second_quoting(tmp_path, where):
    path = tmp_path / "prices (1).csv"
    prices = market(40)[["price"]].rename(columns={"price": "Price [€/MWh]"})
    pd.concat([prices.assign(Area="a"), (prices + 1).assign(Area="b")]).to_csv(path)
    overrides = (
        f"data.path={path}",
        "data.columns.price=Price [€/MWh]",
        where,
        "trainer.max_epochs=0",
        "baselines=null",
    )
    assert train(tmp_path / "run", "data=file", *overrides)[0]["test/days"] == 6


def test_the_summary(inspect, tmp_path):
    frame = market(100, "Europe/Berlin")[["price", "up_price", "down_price"]]
    frame.columns = ["price", "down_price", "up_price"]
    frame.iloc[100:130, 0], frame.iloc[200, 0], frame.iloc[300, 0] = 5, -9999, np.nan
    frame.drop(frame.index[500:503]).to_csv(tmp_path / "m.csv", sep=";", decimal=",")
    printed, _ = inspect(tmp_path / "m.csv")
    for part in (
        *("semicolons", "decimal commas", "Europe/Berlin", "60 minutes", "2021-03-28 (23 h)"),
        *("1, of 3 periods", "1 × -9999", "far from the rest", "5 for 30 hours", "swapped"),
    ):
        assert part in printed
    row = next(line.split() for line in printed.splitlines() if line.startswith("price "))
    assert row[1:4] == ["2,395", "1", str((frame.price < 0).sum())]


def test_the_input_is_never_overwritten(tmp_path, capsys):
    path = tmp_path / "m.csv"
    market(1).to_csv(path)
    before = path.read_bytes()
    assert main(["inspect", str(path), "--out", str(path)]) == 2
    assert main(["inspect", str(path), "--out", str(tmp_path / "no/folder.csv")]) == 2
    assert path.read_bytes() == before
    assert len(capsys.readouterr().err.splitlines()) == 2


def test_inspect_loads_neither_torch_nor_hydra(tmp_path):
    market(1).to_csv(tmp_path / "m.csv")
    code = (
        "import sys; from dfl.cli.main import main; assert main(['inspect', 'm.csv']) == 0;"
        "assert not {'torch', 'hydra', 'numba'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert shlex.split(printed.splitlines()[-1])[:2] == ["dfl", "train"]


FARM = {
    "price": "Spot price (EUR/MWh)",
    "up_price": "Imbalance price (EUR/MWh)",
    "production": "Wind power (kW)",
    "production_forecast": "DA forecast (kW)",
}


def test_a_farms_columns_get_their_roles_and_units(inspect, tmp_path):
    frame = market(40)[list(FARM)]
    frame.iloc[100:130, 2], frame.iloc[200:230, 2] = 0, frame.production.max()
    frame.mul([1, 1, 1000, 1000]).rename(columns=FARM).iloc[:, ::-1].to_csv(tmp_path / "m.csv")
    printed, _ = inspect(tmp_path / "m.csv")
    assert "on end" not in printed
    metrics, decisions = train_as_advised(printed, tmp_path / "run")
    assert decisions.delivered_mw.max() == pytest.approx(frame.production[-144:].max())
    assert metrics["test/days"] == 6

    frame[["production"]].rename(columns=FARM).to_csv(tmp_path / "m.csv")
    printed, _ = inspect(tmp_path / "m.csv")
    assert "No column here looks like price" in printed
    assert "columns.price" not in printed.splitlines()[-1]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["SpotPriceDKK", "SpotPriceEUR"], "price=SpotPriceEUR data.currency=EUR"),
        (["SpotPriceEUR", "SpotPriceDKK"], "price=SpotPriceEUR data.currency=EUR"),
        (["EXR", "SEK_per_kWh"], "price=SEK_per_kWh data.currency=SEK data.price_unit=kWh"),
        (["TOTALDEMAND", "RRP"], "real_time_price=RRP data.currency=AUD"),
        (["load", "HOEP"], "real_time_price=HOEP data.currency=CAD"),
        (["load", "Preis ct/kWh"], "data.price_unit=ct/kWh"),
        (["lmp_rt", "lmp_da"], "price=lmp_da data.columns.real_time_price=lmp_rt"),
        (["load_forecast", "DK1"], "price=DK1 'data.known_ahead=[load_forecast]'"),
    ],
)
def test_the_price_its_currency_and_its_unit(inspect, tmp_path, names, expected):
    market(3)[["up_price", "price"]].set_axis(names, axis=1).to_csv(tmp_path / "m.csv")
    assert expected in inspect(tmp_path / "m.csv")[0]


def test_forms_that_could_be_misread_in_silence(real_data, inspect, capsys):
    kinds = (
        "aemo",
        "actual",
        "miso",
        "end_",
        "rows_",
        "currency",
        "cents",
        "auction",
        "long",
        "imb",
    )
    for name, right in expected_in(real_data / "more_forms").iterrows():
        if name.startswith(kinds):
            given = [str(real_data / "more_forms" / name), *arguments_for(right)]
            assert_as_expected(inspect(*given, *right.options.split())[1], right)
            if "--where" in right.options:
                assert main(["inspect", *given]) == 2
                assert right.options.split()[1] in capsys.readouterr().err
            elif right.options:
                assert_as_expected(inspect(*given)[1], right)


@pytest.fixture
def advice():
    def advice(context="", **columns):
        times = pd.date_range("2025-01-13", periods=4, freq="h")
        frame = pd.DataFrame(
            {k: np.multiply(v, [1, 1.1, 1.2, 1.3]) for k, v in columns.items()}, times
        )
        return suggest_experiment(Table(frame, np.full(4, 60), "", captions={"": context}))

    return advice


HUNDREDTHS = "snt/kWh, gr/kWh, Rp./kWh, pence per kWh, paise/kWh, p/kWh, c€/kWh, €ct/kWh, øre/kWh"
HUNDREDTHS += ", Cent pro kWh, cEUR/kWh, haléřů/kWh, eurocent/kWh, senti/kWh, pence"


@pytest.mark.parametrize(
    ("name", "size", "unit", "is_guess"),
    [
        *((f"price ({unit})", 1, "ct/kWh", False) for unit in HUNDREDTHS.split(", ")),
        ("price_ct_kwh", 1, "ct/kWh", False),
        ("Price per kWh (p)", 1, "ct/kWh", False),
        ("price (Rs/kWh)", 5, "kWh", False),
        ("price (Rp/kWh)", 1400, "kWh", False),
        ("price (Kč/kWh)", 3, "kWh", False),
        ("GR price (EUR/MWh)", 90, None, False),
        ("price GR", 90, None, False),
        ("spot_per_kwh", 14, "ct/kWh", True),
        ("price (xyz/kWh)", 0.1, "kWh", True),
    ],
)
def test_hundredths_by_any_name(advice, name, size, unit, is_guess):
    found = advice(**{name: size})
    assert found.settings.get("data.price_unit") == unit
    assert ("guess" in " ".join(found.remarks)) == is_guess


@pytest.mark.parametrize(
    ("long", "short"),
    [
        ("Long", "Short"),
        ("price_surplus", "price_shortage"),
        ("SystemSellPrice", "SystemBuyPrice"),
        ("imbalance_price_pos", "imbalance_price_neg"),
    ],
)
def test_two_imbalance_prices(advice, long, short):
    farm = {"price": 50, "production": 5}
    found = advice(**farm, **{short: 70, long: 30}).settings
    assert (found["data.columns.down_price"], found["data.columns.up_price"]) == (long, short)
    assert "data.columns.imbalance_price" not in found
    assert "data.columns.imbalance_price" in advice(**farm, **{long: 30, short: 30}).settings
    assert "swapped" in " ".join(advice(**farm, **{long: 70, short: 30}).remarks)
    assert advice(**farm, **{long: 30}).lacking == ["up_price"]
    assert "two sides" in " ".join(advice(**{long: 30, short: 70}).remarks)


def test_a_volume_gets_no_role_as_a_price(advice):
    for found in (
        advice("unit: kWh", imbalance=50, surplus=20, shortage=30),
        advice(imbalance=[-50, 50, -20, 20]),
        advice(surplus=1e5, shortage=2e5),
        advice(Menge=3),
    ):
        assert (found.lacking, found.settings) == (["price"], {})
    assert advice("unit: EUR/MWh", imbalance=50).experiment == "battery_real_time"


def test_training_and_predicting_warn_of_what_inspect_would(tmp_path, capsys):
    path, prices = tmp_path / "m.csv", market(40)[["price"]]
    prices.assign(unit="snt/kWh").to_csv(path)
    with pytest.warns(InputWarning, match="data.price_unit=ct/kWh"):
        dfl.train(
            path,
            experiment="battery_day_ahead",
            trainer={"max_epochs": 0},
            model={"members": 1},
            baselines=None,
            output_dir=tmp_path / "run",
        )
    command = ["predict", str(tmp_path / "run"), "--data", str(path), "--soc-mwh", "0"]
    capsys.readouterr()
    assert main(command) == 0
    assert "data.price_unit=ct/kWh" in capsys.readouterr().err
    prices.assign(Type=["ACTUAL"] * (len(prices) - 24) + ["FORECAST"] * 24).to_csv(path)
    assert main(command) == 2
    assert "Type=ACTUAL" in capsys.readouterr().err


def test_rows_that_are_chosen_as_forecasts_are_not_offered_as_the_production(tmp_path, capsys):
    frame = market(5)[["price", "up_price", "down_price", "production"]]
    frame[["production"]].set_axis(["wind"], axis=1).assign(Type="FORECAST").to_csv(
        tmp_path / "w.csv"
    )
    frame.drop(columns="production").to_csv(tmp_path / "p.csv")
    files = [str(tmp_path / name) for name in ("w.csv", "p.csv")]
    assert main(["inspect", *files, "--where", "Type=FORECAST"]) == 0
    assert "data.columns.production=wind" not in capsys.readouterr().out
