"""The paper's table of a comparison, on run folders whose figures are made up."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfl
from dfl.errors import InputError
from dfl.evaluation.significance import assess, diebold_mariano
from dfl.reporting.comparison import plots
from dfl.reporting.typesetting import TextTable, as_latex, as_markdown
from tests.cli.test_compare import NOISE, store  # noqa: F401

NAME = "=a_b & 5% #1 {x} ~^\\input{y} [z] |<b>| *é* -- ₹"


def with_metrics(folder, **more):
    path = folder / "metrics.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | more))
    return folder


def baseline(name, profit, **more):
    figures = {"profit": profit, "regret_per_day": 20 - profit / 200, **more}
    return {f"baseline/{name}/{key}": value for key, value in figures.items()}


@pytest.fixture
def sweep(store):  # noqa: F811
    """Two losses with three seeds each. It gives their daily profits."""
    profits = {"mse": 10 + NOISE, "spo_plus": 10.3 + NOISE[::-1] * [[1], [2], [3]]}
    for loss, own in profits.items():
        for seed, daily in enumerate(own):
            rows = baseline("ridge", 1500, rmse=7) | baseline("forest", 1600 + 10 * seed)
            rows |= baseline("end_empty", daily.sum() - 50) | baseline(NAME, 100)
            rows |= baseline("best_rule", 3000, in_hindsight=1)
            with_metrics(store(daily, f"loss={loss}", f"seed={seed}", val=seed), **rows)
    return profits


def test_means_and_intervals_are_students(sweep, tmp_path):
    comparison = dfl.compare(tmp_path)
    table = comparison.paper_table.set_index("method")
    for loss, daily in sweep.items():
        row, totals = table.loc[f"loss={loss}"], daily.sum(1)
        for key, values in (
            ("profit", totals),
            ("share_of_hindsight", totals / 4000),
            ("rmse", [5, 6, 7]),
        ):
            ends = row[key] - row[f"{key}_ci95"], row[key] + row[f"{key}_ci95"]
            assert ends == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
        seeds = comparison.by_seed.query(f"method == 'loss={loss}'")
        assert seeds["seed"].tolist() == [0, 1, 2]
        assert seeds["profit"].tolist() == pytest.approx(totals)
    paired = stats.ttest_rel(*(each.mean(0) for each in sweep.values())).pvalue
    assert table.loc["loss=spo_plus", "t_test_p_value"] == pytest.approx(paired)
    assert "| loss=spo\\_plus | 3 | " in comparison.to_markdown()
    assert "& 6.000 $\\pm$ 2.484 \\\\" in comparison.to_latex()
    assert "relative" not in comparison.to_markdown() + str(list(table))

    assert table.loc["forest", ["seeds", "profit"]].tolist() == [3, 1610]
    assert table.loc["forest", "profit_ci95"] == pytest.approx(24.84, abs=0.01)
    assert table.loc["ridge", ["rmse", "profit_ci95", "forecast_of"]].tolist() == [7, 0, "price"]
    for loss in sweep:
        variant, own = table.loc[[f"end_empty (loss={loss})", f"loss={loss}"], "profit"]
        assert variant == pytest.approx(own - 50)
    assert table.query("kind == 'hindsight'")["profit"].to_dict() == {
        "best_rule": 3000,
        "perfect foresight": 4000,
    }
    assert comparison.table["group"].tolist() == ["loss=mse", "loss=spo_plus"]


def test_one_seed_has_no_interval_and_arrays_have_a_relative_regret(store, tmp_path):  # noqa: F811
    with_metrics(store(10 + NOISE[0], data={"name": "arrays"}), **{"test/relative_regret": 0.125})
    comparison = dfl.compare(tmp_path)
    assert comparison.paper_table.filter(like="_ci95").isna().all(axis=None)
    assert comparison.paper_table["relative_regret"].tolist() == [0.125, 0]
    assert comparison.table["test/relative_regret"].tolist() == [0.125]
    rows, caption = comparison.to_markdown().split("\n\n")[1:]
    assert "| 12.50 |" in rows
    assert "±" not in rows
    assert "200 test rows." in caption


def test_a_gain_that_spikes_would_undo_keeps_its_ordinary_p_value(store, tmp_path):  # noqa: F811
    gain = 0.5 + NOISE[1]
    gain[50] = -35
    store(10 + NOISE[0], "loss=mse")
    store(10 + NOISE[0] + gain, "loss=hybrid")
    comparison, ordinary = dfl.compare(tmp_path), diebold_mariano(gain)
    assert 0.01 < ordinary < 0.5
    for table in (comparison.table, comparison.paper_table):
        row = table.iloc[1]
        assert (row["p_value"], row["ordinary_p_value"]) == (1, pytest.approx(ordinary))
        assert row["gain_low"] < row["ordinary_low"] < row["ordinary_high"] <= row["gain_high"]
    assert re.search(rf"\| {ordinary:.3f} \| [^|]+ \| 1.000 \|", comparison.to_markdown())
    assert "over the reference" in comparison.to_latex()
    assert "Trust" not in comparison.to_latex()
    first, _ = assess([gain, NOISE[2] - NOISE[2].mean()])
    assert first.ordinary_adjusted_p_value == pytest.approx(2 * ordinary)


def test_the_files_keep_names_as_text_and_replace_only_their_own(sweep, tmp_path):
    comparison, out = dfl.compare(tmp_path), tmp_path / "out"
    assert comparison.save(out) == comparison.save(out)
    assert "<b>" not in (out / "comparison.html").read_text()
    for stem in ("paper_table", "by_seed"):
        stored, table = pd.read_csv(out / f"{stem}.csv"), getattr(comparison, stem)
        assert stored["profit"].tolist() == pytest.approx(table["profit"].tolist())
        assert f"baseline/{NAME}" in stored["method"].tolist()
        for path in (out / f"{stem}.{kind}" for kind in ("csv", "md", "tex")):
            path.write_text("my own")
            with pytest.raises(InputError, match="was not written by dfl compare"):
                comparison.save(out)
            assert path.read_text() == "my own"
            path.unlink()
    line = as_markdown([TextTable("", ["a", "b"], [["*x*|<b>_$\n", "1"]])]).splitlines()[4]
    assert line == r"| \*x\*\|&lt;b&gt;\_\$  | 1 |"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["", r"\usepackage{booktabs}"])
def test_the_latex_compiles(sweep, tmp_path, packages):
    comparison = dfl.compare(tmp_path)
    rows = [[f"{start}row", "-1"] for start in "[*" * 40]
    odd = as_latex([TextTable(NAME, ["name", "$ € £ ¥ zł Øre"], rows)])
    assert odd.count("row &") == len(rows)
    body = comparison.to_latex() + comparison.to_latex(by_seed=True) + odd
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}{packages}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert "Float too large" not in log


def test_curves_are_overlaid_for_the_runs_that_have_them(store, tmp_path):  # noqa: F811
    texts = ["0,9\n1,7\n2,8\n", "0,9\n1,5\n2,4\n", "0,9\n1,5\n", "0,a\n1,b\n2,c\n", None]
    for seed, text in enumerate(texts):
        folder = store(10 + NOISE[0], f"seed={seed}")
        if text:
            (folder / "learning_curve.csv").write_text(f"epoch,val/regret_per_day\n{text}")
            with_metrics(folder, **{"val/curve_rows": 3}, **baseline("ridge", 1500, rmse=7))
    (ranking,) = dfl.compare(tmp_path).rankings
    charts = {chart.title: chart.figure.axes for chart in plots.charts(ranking)}
    drawn = [line.get_ydata().tolist() for line in charts["Learning curves"][0].lines]
    assert drawn == [[9, 7, 8], [9, 5, 4]]
    runs, ridge = (c.get_offsets() for c in charts["Forecast error against profit"][1].collections)
    assert np.allclose(runs, [[6, (10 + NOISE[0]).sum()]] * 5)
    assert ridge.tolist() == [[7, 1500]]
