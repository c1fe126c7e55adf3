"""Sang et al. (2022), on pjm: the models, and the weight ε of the squared error."""

from functools import cache

import torch

from benchmarks.harness import fitted, settings
from benchmarks.papers.common import Panel, Result, Runs, average, drawn, for_each, with_spread
from dfl.evaluation.backtest import backtest
from dfl.evaluation.metrics import mean_by_hour, metrics

PAPER = "experiment=battery_paper data=pjm data.drop_days_above=500 baselines=null"
SEEDS = 5
MODELS = {"linear": "model=plain_linear trainer.max_epochs=100", "ResNet": "model=resnet"}
LOSSES = {
    "MSE": "loss=mse",
    "SPO+ alone": "loss=spo_plus",
    **{f"Hybrid, ε = {each}": f"loss.epsilon={each}" for each in (0.5, 1, 25, 50, 100, 200)},
}
RANDOM_FOREST = (
    "experiment=battery_paper data=pjm data.drop_days_above=500 +baseline=random_forest "
    "trainer.max_epochs=0"
)
# The paper's RMSE, MAPE in percent, regret and profit, in the order of LOSSES.
PUBLISHED = {
    "linear": (
        *("3.395 103 18.780 12.02", "3.239 98.5 16.214 14.59"),
        *("3.305 101.1 14.567 16.23", "3.352 102.5 14.901 15.90"),
        *("3.229 98.8 7.018 23.79", "2.558 78.3 3.133 27.67"),
        *("1.586 48.2 2.154 28.65", "0.648 19 2.425 28.38"),
    ),
    "ResNet": (
        *("0.320 7.8 10.470 20.34", "0.578 9.4 0.899 29.91"),
        *("0.427 7.79 0.875 29.93", "0.658 14.2 0.924 29.88"),
        *("0.294 7.79 0.952 29.86", "0.199 4.66 1.343 29.46"),
        *("0.153 3.5 1.938 28.87", "0.144 3.185 3.588 27.22"),
    ),
}
HEADING = ["RMSE", "MAPE, %", "Regret, $ a day", "Profit, $ a day"]


def table_2() -> Result:
    others = {"MLP": f"{PAPER} model=mlp model.hidden=[700] loss=mse", "forest": RANDOM_FOREST}
    runs, resnet = for_each(on_log_prices, others, SEEDS), _sweep("ResNet")
    return Result(
        [
            ["Model and loss", *HEADING],
            ["ResNet, hybrid loss", *_figures(resnet["Hybrid, ε = 25"], PUBLISHED["ResNet"][4])],
            ["ResNet, MSE", *_figures(resnet["MSE"], "0.320 7.80 10.470 20.33")],
            ["MLP, MSE", *_figures(runs["MLP"], "0.0287 4.12 1.595 28.14")],
            ["Random forest", *_figures(runs["forest"], "0.0267 4.15 1.433 28.94")],
        ]
    )


def table_3() -> Result:
    return _by_loss("linear")


def table_4() -> Result:
    return _by_loss("ResNet")


def error_by_hour() -> Result:
    def panel(model: str) -> Panel:
        lines = {
            loss: {hour: average(_sweep(model)[loss], f"hour {hour}") for hour in range(24)}
            for loss in ("MSE", "SPO+ alone", "Hybrid, ε = 25")
        }
        return Panel("hour of the day", f"RMSE of the log price, {model}", lines)

    return Result(figure=drawn(*map(panel, MODELS)))


def on_log_prices(overrides: str) -> dict[str, float]:
    """The paper measures its errors on the logarithm of the price."""
    data, policy, _, baselines = fitted(settings(overrides))
    result = backtest(baselines.get("random_forest", policy), {}, data.test)
    true, forecast = (
        each.clamp(min=1).log()
        for each in (data.test.outcomes["price"], result.policy.forecasts["price"])
    )
    by_hour = mean_by_hour((forecast - true) ** 2, data.test)
    return metrics(result) | {
        "rmse": (forecast - true).square().mean().sqrt().item(),
        "mape": torch.mean(((forecast - true) / true).abs()[true > 0]).item(),
        **{f"hour {hour}": square**0.5 for hour, square in by_hour.items()},
    }


@cache
def _sweep(model: str) -> dict[str, Runs]:
    commands = {name: f"{PAPER} {MODELS[model]} {loss}" for name, loss in LOSSES.items()}
    return for_each(on_log_prices, commands, SEEDS)


def _by_loss(model: str) -> Result:
    rows = zip(_sweep(model).items(), PUBLISHED[model], strict=True)
    return Result(
        [["Loss", *HEADING], *([loss, *_figures(runs, said)] for (loss, runs), said in rows)]
    )


def _figures(runs: Runs, published: str) -> list[str]:
    ours = (
        f"{average(runs, 'rmse'):.3f}",
        f"{100 * average(runs, 'mape'):.1f}",
        with_spread((run["test/regret_per_day"] for run in runs), ".2f"),
        f"{average(runs, 'test/profit_per_day'):.2f}",
    )
    return [f"{own} ({said})" for own, said in zip(ours, published.split(), strict=True)]


STUDIES = table_2, table_3, table_4, error_by_hour
