"""What the losses, the evaluation and the report ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor

from dfl.errors import InputError

Outcome = TypeVar("Outcome")


class FailedDay(InputError):
    """A solver gave up on one row of a batch. Whoever knows the dates can name it."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(f"{message} (row {row})")
        self.row = row


class Problem(ABC, Generic[Outcome]):
    """An asset in a market. It knows nothing of learning.

    Tensors are (days, periods). `hours` is each period's length: one number, or a tensor in which
    0 marks padding.
    """

    roles: ClassVar[tuple[str, ...]]
    """The columns that settlement needs."""
    couples_periods: ClassVar[bool] = True
    """Whether a day's periods are decided together."""
    horizon: str = "day"
    """`day` if a day is decided on the day before, `hour` if each period as it starts."""

    @abstractmethod
    def outcome(self, columns: Mapping[str, Tensor]) -> Outcome:
        """Gather the columns named in `roles` as `solve` and `settle` take them."""

    @abstractmethod
    def target(self, outcome: Outcome) -> Tensor:
        """What a forecaster would predict: the price, or the production."""

    @abstractmethod
    def solve(self, outcome: Outcome, /, hours: Tensor | float = 1.0) -> Tensor:
        """The decision that earns most under `outcome`."""

    @abstractmethod
    def settle(self, decision: Tensor, outcome: Outcome, /, hours: Tensor | float = 1.0) -> Tensor:
        """What `decision` earns in each period. Differentiable."""

    @abstractmethod
    def columns(self, decision: Tensor, outcome: Outcome, hours: Tensor) -> dict[str, Tensor]:
        """The decision as it is written to `decisions.csv`."""

    def metrics(self, decision: Tensor, outcome: Outcome, hours: Tensor) -> dict[str, float]:
        """Figures that only this problem has."""
        return {}

    def notes(self) -> list[str]:
        """What a reader of those figures should know."""
        return []


class PriceProblem(Problem[Tensor]):
    """A problem whose only unknown is the price, so that a price forecast gives a decision.

    Its profit is the price times the energy sold, less costs that do not depend on the price.
    """

    roles = ("price",)

    def outcome(self, columns: Mapping[str, Tensor]) -> Tensor:
        return columns["price"]

    def target(self, outcome: Tensor) -> Tensor:
        return outcome


def each_day(
    solve: Callable[..., Any],
    out: Tensor,
    columns: Sequence[Tensor],
    days: Iterable[int] | None = None,
) -> None:
    """Fill `out` with `solve` of each day's real periods of `columns`, the last being hours."""
    for day in range(len(out)) if days is None else days:
        real = columns[-1][day] > 0
        try:
            out[day, real] = torch.from_numpy(
                solve(*(values[day, real].numpy() for values in columns))
            )
        except InputError as error:
            raise FailedDay(str(error), day) from error
