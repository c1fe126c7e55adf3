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
    **{f"ε = {each}": f"loss.epsilon={each}" for each in (0.5, 1, 25, 50, 100, 200)},
}
RANDOM_FOREST = (
    "experiment=battery_paper data=pjm data.drop_days_above=500 +baseline=random_forest "
    "trainer.max_epochs=0"
)
# The paper's RMSE, MAPE, regret and profit, in the order of LOSSES.
PUBLISHED = {
    "linear": (
        *("3.395, 1.03, 18.780, 12.02", "3.239, 0.985, 16.214, 14.59"),
        *("3.305, 1.011, 14.567, 16.23", "3.352, 1.025, 14.901, 15.90"),
        *("3.229, 0.988, 7.018, 23.79", "2.558, 0.783, 3.133, 27.67"),
        *("1.586, 0.482, 2.154, 28.65", "0.648, 0.19, 2.425, 28.38"),
    ),
    "ResNet": (
        *("0.320, 0.078, 10.470, 20.34", "0.578, 0.094, 0.899, 29.91"),
        *("0.427, 0.0779, 0.875, 29.93", "0.658, 0.142, 0.924, 29.88"),
        *("0.294, 0.0779, 0.952, 29.86", "0.199, 0.0466, 1.343, 29.46"),
        *("0.153, 0.035, 1.938, 28.87", "0.144, 0.03185, 3.588, 27.22"),
    ),
}
HEADING = ["RMSE", "MAPE", "Regret, $ a day", "Profit, $ a day", "The paper's four figures"]


def table_2() -> Result:
    others = {"MLP": f"{PAPER} model=mlp model.hidden=[700] loss=mse", "forest": RANDOM_FOREST}
    runs, resnet = for_each(on_log_prices, others, SEEDS), _sweep("ResNet")
    return Result(
        [
            ["", *HEADING],
            ["ResNet, hybrid loss", *_figures(resnet["ε = 25"]), PUBLISHED["ResNet"][4]],
            ["ResNet, MSE", *_figures(resnet["MSE"]), "0.320, 0.0780, 10.470, 20.33"],
            ["MLP, MSE", *_figures(runs["MLP"]), "0.0287, 0.0412, 1.595, 28.14"],
            ["Random forest", *_figures(runs["forest"]), "0.0267, 0.0415, 1.433, 28.94"],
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
            for loss in ("MSE", "SPO+ alone", "ε = 25")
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
        [["Loss", *HEADING], *([loss, *_figures(runs), said] for (loss, runs), said in rows)]
    )


def _figures(runs: Runs) -> list[str]:
    return [
        *(f"{average(runs, key):.3f}" for key in ("rmse", "mape")),
        with_spread((run["test/regret_per_day"] for run in runs), ".2f"),
        f"{average(runs, 'test/profit_per_day'):.2f}",
    ]


STUDIES = table_2, table_3, table_4, error_by_hour
