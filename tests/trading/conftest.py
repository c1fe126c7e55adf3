import pytest

from tests.support import OUTCOMES, as_file, market, train

DAYS = ("data.val_start=2021-03-10", "data.test_start=2021-03-22", "trainer.max_epochs=1")


@pytest.fixture(scope="session")
def frame():
    forecasts = "production_forecast", "price_forecast", "load_forecast"
    return market(100, "Europe/Berlin")[[*OUTCOMES, *forecasts]]


@pytest.fixture(scope="session")
def run_of(tmp_path_factory, frame):
    """Trains on the market's first `days`, once for each set of overrides."""
    folders = {}

    def run(*overrides, days=100):
        if (key := (*overrides, days)) not in folders:
            folder = tmp_path_factory.mktemp("trading")
            file = as_file(
                frame[: 24 * days - 1].rename(columns={"price": "Spot"}), folder / "m.csv"
            )
            data = "data.columns.price=Spot", "data.farm_mw=100", "data.known_ahead=[load_forecast]"
            train(folder / "run", *file, *data, *DAYS, "~baselines", "+baselines={}", *overrides)
            folders[key] = folder / "run"
        return folders[key]

    return run
