"""A problem on prices that is an LP or a MILP for each day, with inputs that are known ahead."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import InputError
from dfl.problems.base import FailedDay, PriceProblem, as_arrays, as_rows, like_prices, naming_days
from dfl.publication import input_feature
from dfl.solvers.arrays import Floats

if TYPE_CHECKING:
    from dfl.solvers.programs.backends import Backend
    from dfl.solvers.programs.price_program import Day, PriceProgram

_FEWEST_DAYS_A_SHARE = 8


class Kind(NamedTuple):
    """What a program is compiled for."""

    hours: tuple[float, ...]
    clock: tuple[float, ...]
    inputs: tuple[str, ...]


class ProgrammedProblem(PriceProblem):
    """Solves each day on HiGHS, on as many threads as `torch.get_num_threads()`.

    A decision is (..., periods, outputs), and starts with the MW sold at each of the prices.
    """

    @abstractmethod
    def program_for(self, kind: Kind) -> "PriceProgram":
        """The compiled program."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of a decision's outputs."""

    @property
    def start_mwh(self) -> float | None:
        """The state that the first day starts from, if the problem has one."""
        return None

    @property
    def for_training(self) -> "ProgrammedProblem":
        """The program that the losses solve, which may be a relaxation."""
        return self

    def end_of(self, decision: Floats, hours: Floats, start_mwh: float) -> float:
        """The state after one day's decision, of shape (periods, outputs)."""
        raise NotImplementedError

    def inputs_of(self, known: Known) -> dict[str, Tensor]:
        """The columns that the program takes, by their names."""
        return {name: known.features[input_feature(name)] for name in getattr(self, "inputs", ())}

    def solve(
        self,
        prices: Tensor,
        hours: Tensor | float = 1.0,
        *,
        clock: Tensor | None = None,
        start_mwh: Tensor | float | None = None,
        inputs: Mapping[str, Tensor] | None = None,
        in_turn: bool = False,
    ) -> Tensor:
        """Each day's best decision, which does not depend on the other days in `prices`.

        Several threads or forked processes may call it at once.

        Args:
            prices: Of shape (..., periods), or with several series (..., periods, series).
            hours: The length of each period. A length of 0 marks padding.
            clock: Each period's start on the wall clock. By default, the hours since midnight.
            start_mwh: Each day's starting state, of shape (...), if the problem has a state.
            inputs: The columns that the program takes, each of shape (..., periods).
            in_turn: Let each day's solve go on from the one before. That is faster, but of several
                optima a day may get another one than it would alone.

        Raises:
            FailedDay: If a day is infeasible or unbounded.
        """
        from dfl.solvers.programs.warm_highs import in_threads  # CVXPY takes a second to import

        days, real = self._days(prices, hours, clock, start_mwh, inputs or {})

        def solve_share(rows: list[int]) -> dict[int, Floats]:
            solved: dict[int, Floats] = {}
            for kind, same in groupby(rows, lambda row: days[row][0]):
                own = {row: days[row][1] for row in same}
                results = self._solve_days(kind, [*own.values()], in_turn)
                solved |= {row: _naming(row, next, results) for row in own}
            return solved

        # The shares do not depend on the number of threads, and so neither do the decisions.
        rows, size = [*days], max(_FEWEST_DAYS_A_SHARE, math.isqrt(2 * len(days)))
        shares = [rows[first : first + size] for first in range(0, len(rows), size)]
        parts = in_threads(solve_share, shares, torch.get_num_threads())
        return self._padded(
            {row: each for part in parts for row, each in part.items()}, real, prices
        )

    def plan(self, prices: Tensor, known: Known) -> Tensor:
        inputs = self.inputs_of(known)
        if not self.carries_over:
            return self.solve(prices, known.hours, clock=known.clock, inputs=inputs)
        (days, real), solved = self._days(prices, known.hours, known.clock, None, inputs), {}
        level = self.start_mwh or 0.0
        for row, (kind, day) in days.items():
            day = day._replace(start=level)
            solved[row] = self._tradable(kind, day, _naming(row, self._solve_day, kind, day))
            level = self.end_of(solved[row], np.array(kind.hours), level)
        return self._padded(solved, real, prices)

    def perfect_foresight(self, days: Days) -> Tensor:
        """With a state that carries over, it is solved over all the days at once."""
        if not self.carries_over:
            return torch.cat([self.on(each.dates[0])._best(each) for each in self.by_rules(days)])
        prices, known = self.outcome(days.outcomes), days.known
        rows, real = self._days(prices, known.hours, known.clock, None, self.inputs_of(known))
        ruled = [p for each in self.by_rules(days) for p in [self.on(each.dates[0])] * len(each)]
        for row, (kind, day) in rows.items():  # This names a day that has a fault of its own.
            _naming(row, ruled[row].program_for(kind).model, day)
        span = [(ruled[row], kind, day) for row, (kind, day) in rows.items()]
        return self._padded(dict(zip(rows, self._solve_span(span), strict=True)), real, prices)

    def _best(self, days: Days) -> Tensor:
        known, inputs = days.known, self.inputs_of(days.known)
        with naming_days(days):
            return self.solve(
                self.outcome(days.outcomes), known.hours, clock=known.clock, inputs=inputs
            )

    def relaxation(
        self, hours: Floats, inputs: Mapping[str, Tensor] | None = None
    ) -> tuple[Any, Any, list[Any]]:
        prices = torch.zeros(len(hours), len(self.series)).squeeze(-1)
        kind, day = self._days(prices, torch.from_numpy(hours), None, None, inputs or {})[0][0]
        return self.program_for(kind).relaxation(day)

    def _solve_day(self, kind: Kind, day: "Day") -> Floats:
        return self.program_for(kind).solve(day)

    def _solve_days(self, kind: Kind, days: list["Day"], in_turn: bool) -> Iterator[Floats]:
        yield from (self._solve_day(kind, day) for day in days)

    def _solve_span(self, span: list[tuple[Self, Kind, "Day"]]) -> list[Floats]:
        """Each day comes with the problem under that day's rules."""
        from dfl.solvers.programs.price_program import solve_span

        return solve_span([own.program_for(kind) for own, kind, _ in span], [d for *_, d in span])

    def _tradable(self, kind: Kind, day: "Day", decision: Floats) -> Floats:
        """What is submitted in place of a day's best decision."""
        return decision

    def _days(
        self,
        prices: Tensor,
        hours: Tensor | float,
        clock: Tensor | None,
        start_mwh: Tensor | float | None,
        inputs: Mapping[str, Tensor],
    ) -> tuple[dict[int, tuple[Kind, "Day"]], Any]:
        """Each row that has any period, and the mask of real periods as (rows, periods)."""
        from dfl.solvers.programs.price_program import Day

        count = len(self.series)
        if count > 1 and (getattr(prices, "ndim", 0) < 2 or prices.shape[-1] != count):
            raise InputError(
                f"prices must have the shape (..., periods, {count}), for {self.series}"
            )
        if lacking := [name for name in getattr(self, "inputs", ()) if name not in inputs]:
            raise InputError(f"solve needs the input {lacking[0]!r}; give it in inputs=")
        checked = [
            as_arrays(each, hours) for each in (prices.unbind(-1) if count > 1 else [prices])
        ]
        price, hour = np.stack([each for each, _ in checked], -1), checked[0][1]
        shape = prices.shape[:-1] if count > 1 else prices.shape

        clocks = (hour.cumsum(1) - hour if clock is None else as_rows("clock", clock, shape)).round(
            4
        )
        given = np.stack([hour, *(as_rows(*each, shape) for each in inputs.items())], -1)[..., 1:]
        start = self.start_mwh if start_mwh is None else start_mwh
        starts = None if start is None else as_rows("start_mwh", start, shape[:-1]).ravel()
        real, days = hour > 0, {}
        lengths = (60 * hour).round(3) / 60  # The same in float32 and in float64.
        for row in np.flatnonzero(real.any(1)).tolist():
            own = real[row]
            kind = Kind((*lengths[row, own].tolist(),), (*clocks[row, own].tolist(),), (*inputs,))
            days[row] = (
                kind,
                Day(price[row, own], given[row, own], None if starts is None else starts[row]),
            )
        return days, real

    def _padded(self, solved: Mapping[int, Floats], real: Any, prices: Tensor) -> Tensor:
        found = np.zeros((*real.shape, self.width))
        for row, decision in solved.items():
            found[row, real[row]] = decision
        shape = prices.shape[:-1] if len(self.series) > 1 else prices.shape
        return like_prices(found.reshape(*shape, self.width), prices)


def compiled(
    program: Any,
    kind: Kind,
    series: tuple[str, ...],
    state: str | None,
    takes_clock: bool,
    backend: "Backend | None" = None,
) -> "PriceProgram":
    kind = kind if takes_clock else kind._replace(clock=())
    return _compiled(program, kind, series, state, backend)


@lru_cache(maxsize=64)
def _compiled(
    program: Any, kind: Kind, series: tuple[str, ...], state: str | None, backend: "Backend | None"
) -> "PriceProgram":
    from dfl.solvers.programs.price_program import PriceProgram  # CVXPY takes a second to import

    clock = np.array(kind.clock) if kind.clock else None
    return PriceProgram(program, np.array(kind.hours), clock, series, kind.inputs, state, backend)


def _naming(row: int, solve: Callable[..., Any], *arguments: Any) -> Any:
    from dfl.solvers.programs.price_program import NoOptimum

    try:
        return solve(*arguments)
    except NoOptimum as error:
        raise FailedDay(str(error), row) from error
