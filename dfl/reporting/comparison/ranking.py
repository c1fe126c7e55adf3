"""Methods against a reference, and what that shows in plain words.

The code keeps the released names: a method is a `Group`, and the reference is the `baseline`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from dfl.errors import InputError, listing, option
from dfl.evaluation.significance import Gain, assess
from dfl.reporting import naming
from dfl.reporting.comparison.grouping import (
    Group,
    as_overrides,
    differences,
    grouped,
    unequal_terms,
)
from dfl.reporting.comparison.sets import asset, rankable, why_apart
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.naming import DAYS_A_YEAR, money

_VALIDATION, _REGRET = "val/regret_per_day", "test/regret_per_day"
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
    asset: Mapping[str, Any] = field(default_factory=dict)
    """The settings in which its asset differs from those of the other rankings."""

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.span}"

    @property
    def groups(self) -> list[Group]:
        return [self.baseline, *(group for group, _ in self.others)]

    @property
    def currency(self) -> str:
        return self.baseline.runs[0].currency

    @property
    def simulated(self) -> bool:
        return "data/simulated" in self.baseline.runs[0].metrics

    @property
    def has_rows(self) -> bool:
        return self.baseline.runs[0].has_rows

    @property
    def choice(self) -> Group:
        """The group to use: the baseline, unless another that can be traded earns more."""
        tradable = [(g, gain) for g, gain in self.others if not g.in_hindsight]
        if self.baseline.in_hindsight and tradable:
            return tradable[0][0]
        return next((g for g, gain in tradable if gain.verdict == "earns more"), self.baseline)

    def verdict(self) -> str:
        """Who wins, and which run to use."""
        choice = self.choice
        earned = f"It earned {self._amounts(choice.daily_profit.mean())}."
        advice = f"Use the run in {choice.best_run.path}."
        if not self.others:
            return f"There is one method here, so nothing to compare it with. {earned}"
        gain = next((gain for group, gain in self.others if group is choice), None)
        if gain is not None and gain.verdict == "earns more":
            lead = f"It earns more than {self.baseline.label}, by {self._amounts(gain.mean)}."
            return f"{choice.label} wins. {lead} {self._runner_up(choice)}{advice}"
        if gain is None and all(gain.verdict == "earns less" for _, gain in self.others):
            lead = self._amounts(-self.others[0][1].mean)
            return f"{choice.label} wins. It earns more than the next best, by {lead}. {advice}"
        tradable = " that can be traded" if any(g.in_hindsight for g in self.groups) else ""
        return (
            f"There is no winner: no method{tradable} is shown to earn more than {choice.label}. "
            f"{earned} {self._unproven_lead(choice)}{advice}"
        )

    def findings(self) -> list[str]:
        """Each other group against the baseline."""
        against, sentences = self.baseline.label, []
        for verdict in dict.fromkeys(gain.verdict for _, gain in self.others):
            found = [(group, gain) for group, gain in self.others if gain.verdict == verdict]
            labels = "; ".join(group.label for group, _ in found)
            if verdict.startswith("earns"):
                sentences += [f"{group.label} {verdict} than {against}." for group, _ in found]
            else:
                sentence = f"Against {against}, {verdict}: {labels}. {found[0][1].explanation}"
                sentences.append(sentence.strip())
        return sentences

    def _unproven_lead(self, choice: Group) -> str:
        """Without it, the advice to use a group that earned less would look like a mistake."""
        tradable = [group for group in self.groups if not group.in_hindsight]
        best = max(tradable, key=lambda group: group.daily_profit.mean(), default=choice)
        days = len(choice.daily_profit)
        if (lead := (best.daily_profit.mean() - choice.daily_profit.mean()) * days) < 0.005:
            return ""
        return f"{best.label} earned {money(lead, self.currency)} more, but that may be chance. "

    def _amounts(self, daily: float) -> str:
        days = len(self.baseline.daily_profit)
        total, yearly = (money(daily * count, self.currency) for count in (days, DAYS_A_YEAR))
        if self.has_rows:
            return f"{total} on {days:,} rows"
        return f"{total} in {days:,} days, or {yearly} a year"

    def _runner_up(self, winner: Group) -> str:
        rivals = [g for g, _ in self.others if g is not winner and not g.in_hindsight]
        close = zip(rivals, _gains(rivals, winner), strict=True)
        labels = "; ".join(group.label for group, gain in close if gain.verdict != "earns less")
        return labels and f"Its lead over {labels} may be chance. "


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
        title, span = naming.title(members[0].config), members[0].span
        title += f", {as_overrides(own_asset, ', ')}" if own_asset else ""
        apart = why_apart(members[0], [each[0] for each in sets[:number]], names)
        notes = [*apart, *why, *_unequal_footing(groups), *caveats(groups), *notes]
        gains = list(zip(others, _gains(others, base), strict=True))
        found.append(Ranking(title, span, base, gains, notes, own_asset))
    groups = [group for each in found for group in each.groups]
    if not _fitting(groups, baseline):
        labels = listing(group.label for group in groups)
        raise InputError(
            f"{option('baseline')} {' '.join(baseline)} fits no method; they are {labels}"
        )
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
        f"Of {len(fitting)} candidates for the reference, {best.label} did best on validation."
    ]


def _gains(groups: Sequence[Group], baseline: Group) -> list[Gain]:
    gains = assess([(group.daily_profit - baseline.daily_profit).to_numpy() for group in groups])
    return [
        gain.possible(group.mean(_REGRET), baseline.mean(_REGRET))
        for group, gain in zip(groups, gains, strict=True)
    ]


def _unequal_footing(groups: Sequence[Group]) -> list[str]:
    notes = []
    if terms := unequal_terms([group.runs[0].config for group in groups]):
        notes.append(
            "The methods differ in what they know at gate closure or may bid "
            f"({', '.join(terms)}), so a gain may come from that alone."
        )
    labels: dict[str, list[str]] = {}
    for group in groups:
        labels.setdefault(group.convention, []).append(group.label)
    if len(labels) > 1:
        conventions = (
            f"For {'; '.join(each)}: {convention.rstrip('.') or 'none is recorded'}."
            for convention, each in labels.items()
        )
        notes.append(f"The methods follow different conventions. {' '.join(conventions)}")
    return notes


def caveats(groups: Sequence[Group]) -> list[str]:
    """What a reader should know before trusting these groups' figures."""
    runs, notes = [run for group in groups for run in group.runs], []
    best = max(group.mean("test/profit") for group in groups)
    # Each figure at its highest, since a baseline may earn more on one group's terms.
    figures = dict(
        sorted((each for run in runs for each in run.metrics.items()), key=itemgetter(1))
    )
    ahead = {
        key.removeprefix("baseline/").removesuffix("/profit"): profit - best
        for key, profit in figures.items()
        if key.startswith("baseline/")
        and key.endswith("/profit")
        and profit > best + 0.005
        and key.removesuffix("profit") + "in_hindsight" not in figures
    }
    if peeking := [group.label for group in groups if group.in_hindsight]:
        notes.append(f"Chosen in hindsight, and not to be traded: {'; '.join(peeking)}.")
    if unmoved := [g.label for g in groups if all(map(_never_learned, g.runs))]:
        labels = "; ".join(unmoved)
        notes.append(f"Training never improved on the model's starting weights for: {labels}.")
    if ahead:
        currency = runs[0].currency
        leads = ", ".join(f"{name} by {money(lead, currency)}" for name, lead in ahead.items())
        notes.append(
            f"Some of the runs' own baselines earned more than any method: {leads}. Each run's "
            "report says whether that is more than chance."
        )
    has_times = not runs[0].has_rows
    if has_times and (days := len(groups[0].daily_profit)) < 360:
        notes.append(
            f"Yearly figures are scaled up from {days} days whose seasons may differ from the rest."
        )
    if has_times:
        notes.append(
            "Every figure rests on the optimistic assumptions that its run's report lists."
        )
    if len(groups) > 1 and any(len(group.runs) == 1 for group in groups):
        notes.append("A method with one seed shows nothing of the chance in training.")
    if any(run.config["data"].get("split") == "random" for run in runs):
        notes.append("The split is random, which flatters every method.")
    if cut := max(run.days_left_out for run in runs):
        notes.append(
            f"The runs need different numbers of days to warm up, so they are ranked on the days "
            f"that all were tested on. That leaves out up to {cut} days."
        )
    if "data/simulated" in runs[0].metrics:
        notes.append("The market is simulated: these figures say nothing of any real one.")
    return notes


def _never_learned(run: StoredRun) -> bool:
    """Whether the model's start decided throughout, in the one fit or in every fit of a walk."""
    if "val/fits" in run.metrics:
        return run.metrics["val/untrained_fits"] == run.metrics["val/fits"]
    return run.metrics.get("val/best_epoch") == 0
