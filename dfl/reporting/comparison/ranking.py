"""Groups of runs against a baseline, and what that shows in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dfl.errors import InputError, listing
from dfl.evaluation.significance import Gain, assess
from dfl.reporting.comparison.grouping import (
    Group,
    as_override,
    differences,
    grouped,
    unequal_terms,
)
from dfl.reporting.comparison.sets import asset, rankable, why_apart
from dfl.reporting.comparison.stored import StoredRun

_VALIDATION = "val/regret_per_day"
_SET_THE_DAYS = ("experiment", "data.", "backtest.", "problem.horizon")


@dataclass(frozen=True)
class Ranking:
    """Groups that share their data, test span and asset."""

    title: str
    span: str
    baseline: Group
    others: Sequence[tuple[Group, Gain]]
    """The most profitable first."""
    notes: Sequence[str]

    @property
    def groups(self) -> list[Group]:
        return [self.baseline, *(group for group, _ in self.others)]

    @property
    def currency(self) -> str:
        return str(self.baseline.runs[0].config["data"].get("currency") or "")

    @property
    def simulated(self) -> bool:
        return "data/simulated" in self.baseline.runs[0].metrics

    def verdict(self) -> str:
        if not self.others:
            return "There is one group here, so nothing to compare it with."
        against, sentences = self.baseline.label, []
        for verdict in dict.fromkeys(gain.verdict for _, gain in self.others):
            found = [(group, gain) for group, gain in self.others if gain.verdict == verdict]
            if verdict.startswith("earns"):
                sentences += [
                    f"{group.label} {verdict} than {against}, by "
                    f"{f'{abs(gain.mean):,.3f} {self.currency}'.strip()} a day."
                    for group, gain in found
                ]
            else:
                labels = "; ".join(group.label for group, _ in found)
                sentences.append(f"Against {against}, {verdict}: {labels}.")
                if explanation := found[0][1].explanation:
                    sentences.append(explanation)
        return " ".join(sentences)


def rankings(
    runs: Sequence[StoredRun], baseline: Sequence[str], names: Mapping[str, str]
) -> list[Ranking]:
    """`baseline` lists settings of the baseline's label, and `names` the choice for a class."""
    sets = rankable(runs)
    assets = differences([{"problem": asset(each[0])} for each in sets], names)
    found = []
    for number, (members, own_asset) in enumerate(zip(sets, assets, strict=True)):
        groups, notes = grouped(members, names)
        base, why = _baseline(groups, baseline)
        others = sorted((g for g in groups if g is not base), key=lambda g: -g.mean("test/profit"))
        config, span = members[0].config, members[0].span
        experiments = ", ".join(dict.fromkeys(run.config["name"] for run in members))
        title = f"{experiments} on {config['data'].get('name')} data"
        title += "".join(f", {as_override(*setting)}" for setting in own_asset.items())
        apart = why_apart(members[0], [each[0] for each in sets[:number]], names)
        notes = [*apart, *why, *_unequal_footing(groups), *_caveats(groups), *notes]
        found.append(
            Ranking(title, span, base, list(zip(others, _gains(others, base), strict=True)), notes)
        )
    groups = [group for each in found for group in each.groups]
    if not _fitting(groups, baseline):
        labels = listing(group.label for group in groups)
        raise InputError(f"--baseline {' '.join(baseline)} fits no group; they are {labels}")
    return found


def _fitting(groups: Sequence[Group], wanted: Sequence[str]) -> list[Group]:
    return [g for g in groups if all(f" {each} " in f" {g.label} " for each in wanted)]


def _baseline(groups: Sequence[Group], wanted: Sequence[str]) -> tuple[Group, list[str]]:
    fitting = _fitting(groups, wanted or ["loss=mse"]) or _fitting(groups, ["loss=mse"])
    # Other data settings or another window may mean other validation days.
    spans = {
        str([item for item in g.settings.items() if item[0].startswith(_SET_THE_DAYS)])
        for g in fitting
    }
    if len(fitting) < 2 or len(spans) > 1 or not all(g.values(_VALIDATION) for g in fitting):
        return (fitting or groups)[0], []
    best = min(fitting, key=lambda group: group.mean(_VALIDATION))
    return best, [
        f"Of {len(fitting)} candidates for the baseline, {best.label} did best on validation."
    ]


def _gains(groups: Sequence[Group], baseline: Group) -> list[Gain]:
    return assess([(group.daily_profit - baseline.daily_profit).to_numpy() for group in groups])


def _unequal_footing(groups: Sequence[Group]) -> list[str]:
    notes = []
    if terms := unequal_terms([group.runs[0].config for group in groups]):
        notes.append(
            f"The groups differ in what they know at gate closure or may bid ({', '.join(terms)}), "
            "so a gain may come from that and not from the method."
        )
    labels: dict[str, list[str]] = {}
    for group in groups:
        labels.setdefault(group.convention, []).append(group.label)
    if len(labels) > 1:
        conventions = (
            f"For {'; '.join(each)}: {convention.rstrip('.') or 'none is recorded'}."
            for convention, each in labels.items()
        )
        notes.append(f"The groups follow different conventions. {' '.join(conventions)}")
    return notes


def _caveats(groups: Sequence[Group]) -> list[str]:
    runs, notes = [run for group in groups for run in group.runs], []
    best = max(group.mean("test/profit") for group in groups)
    figures = {key: value for run in runs for key, value in run.metrics.items()}
    ahead = [
        key.split("/")[1]
        for key, profit in figures.items()
        if key.startswith("baseline/")
        and key.endswith("/profit")
        and profit > best + 0.005
        and key.removesuffix("profit") + "in_hindsight" not in figures
    ]
    if peeking := [group.label for group in groups if group.values("test/in_hindsight")]:
        notes.append(f"Chosen in hindsight, and not to be traded: {'; '.join(peeking)}.")
    if unmoved := [g.label for g in groups if all(map(_never_learned, g.runs))]:
        notes.append(f"Training never improved on the model's start for: {'; '.join(unmoved)}.")
    if ahead:
        notes.append(f"Of the runs' own baselines, {', '.join(ahead)} earned more than any group.")
    if len(groups) > 1 and any(len(group.runs) == 1 for group in groups):
        notes.append("A group with one seed shows nothing of the chance in training.")
    if any(run.config["data"].get("split") == "random" for run in runs):
        notes.append("The split is random, which flatters every group.")
    if len(runs) > 1 and all(_VALIDATION in run.metrics for run in runs):
        firsts = [(g, min(g.runs, key=lambda run: run.metrics[_VALIDATION])) for g in groups[:8]]
        places = "; ".join(f"{run.path} ({group.label})" for group, run in firsts)
        notes.append(f"For dfl predict, the seed that did best on validation is in {places}.")
    if "data/simulated" in runs[0].metrics:
        notes.append("The market is simulated: these figures say nothing of any real one.")
    return notes


def _never_learned(run: StoredRun) -> bool:
    """Whether the model's start decided throughout, in the one fit or in every fit of a walk."""
    if "val/fits" in run.metrics:
        return run.metrics["val/untrained_fits"] == run.metrics["val/fits"]
    return run.metrics.get("val/best_epoch") == 0
