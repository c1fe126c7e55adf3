"""Anyone's `torch.nn.Module` as a model."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from dfl.errors import InputError, check_number
from dfl.models.base import Examples, Inputs, PeriodModel, PriceModel, Shape, check_ensemble
from dfl.slots import Timed, Times, onto_periods, onto_slots, slot_spans

ModelLike = Callable[..., Any]


def from_module(module: Callable[..., Any], *, members: int = 1, **settings: Any) -> "Adapter":
    """Turn any `torch.nn.Module` into a model for any policy that is trained by gradient.

    The module maps (days, periods, features) to (days, periods), and needs to know nothing else.
    Its features are scaled to about ±1, its output is taken on that scale too, and every day has
    the same number of periods, also when the clock changes. For a battery, the output is the price
    forecast. For wind, it is the offer's distance from the expected production.

    Two things follow from the problem. If each period is decided as it starts, the module gets one
    period at a time, because the features of later periods are not known yet. And a policy that
    needs several numbers for each period gets a copy of the module for each.

    Args:
        module: A class or function that takes the number of features and gives a module. An
            instance works too, and then training starts from its present weights, on a copy.
        members: The number of copies that train side by side. Their mean decides.
        **settings: Further arguments for `module`.

    Returns:
        What a policy, or `dfl.train`, takes as its `model`. The policy tries the module at once,
        and raises `InputError` if its output has the wrong shape.

    Example:
        >>> class Recurrent(nn.Module):
        ...     def __init__(self, features, hidden=16):
        ...         super().__init__()
        ...         self.gru = nn.GRU(features, hidden, batch_first=True)
        ...         self.head = nn.Linear(hidden, 1)
        ...     def forward(self, features):
        ...         return self.head(self.gru(features)[0]).squeeze(-1)
        >>> model = from_module(Recurrent, members=2, hidden=32)
        >>> built = model(Shape(slots=24, slot_features=2, day_features=30))  # A policy does this.
        >>> [each for each in built.modules() if isinstance(each, nn.GRU)]
        [GRU(9, 32, batch_first=True), GRU(9, 32, batch_first=True)]
    """
    if not callable(module):
        raise InputError(f"module must be a torch.nn.Module or its class, not {module!r}")
    check_number("members", members, at_least=1, at_most=1000, whole=True)
    if isinstance(module, nn.Module):
        if settings:
            raise InputError(f"{', '.join(settings)} cannot be set on a module that is built")
        return Adapter(deepcopy(module), members)
    return Adapter(partial(module, **settings) if settings else module, members)


@dataclass(frozen=True)
class Adapter:
    """A module that waits to be told how many features there are."""

    module: Callable[..., Any]
    members: int

    def __call__(self, shape: Shape) -> PriceModel:
        return ModulePrices(self, shape)


class _Copies(nn.Module):
    """A copy of the user's module for each member and each output."""

    def __init__(self, adapter: Adapter, features: int, periods: int, outputs: int) -> None:
        super().__init__()
        self._make = partial(_made, adapter.module, features)
        self._outputs, first = outputs, self._make()
        self.takes_float64 = _tried(first, features, periods)
        check_ensemble(adapter.members, outputs * sum(each.numel() for each in first.parameters()))
        self.copies = nn.ModuleList(deepcopy(first) for _ in range(adapter.members * outputs))
        self._example = torch.zeros(2, periods, features)

    @torch.no_grad()
    def reset(self) -> None:
        for copy in self.copies:
            fresh = self._make().eval()
            fresh(self._example)  # A lazy layer gets its weights only now.
            copy.load_state_dict(fresh.state_dict())

    def forward(self, member: int, features: Tensor, first: int | None = None) -> Tensor:
        start = member * self._outputs
        numbers = range(start, start + (first or self._outputs))
        return torch.stack([self.copies[number](features) for number in numbers], dim=-1)


class ModulePrices(PriceModel):
    def __init__(self, adapter: Adapter, shape: Shape) -> None:
        super().__init__(adapter.members)
        self.net = _Copies(adapter, shape.period_features, shape.slots, 1)

    def start(self, train: Examples, val: Examples | None) -> None:
        self.net.reset()

    def forward(self, inputs: Inputs) -> Tensor:
        return torch.stack([self.net(*each)[..., 0] for each in enumerate(inputs.by_period())])


class ModulePeriods(PeriodModel):
    """With `slots`, the module sees whole days on that grid. With none, it sees single periods."""

    def __init__(self, adapter: Adapter, shape: Shape, slots: int | None) -> None:
        super().__init__()
        self.members, self._slots = adapter.members, slots
        self.net = _Copies(adapter, shape.slot_features, slots or 1, shape.slots)

    def reset(self) -> None:
        self.net.reset()

    def inputs(self, features: Tensor, times: Timed) -> Tensor:
        if self._slots is None:
            return features
        return torch.cat([features, times.hours[..., None], times.clock[..., None]], dim=-1)

    def forward(self, features: Tensor, first: int | None = None) -> Tensor:
        outputs = torch.stack([self._of_member(*each, first) for each in enumerate(features)])
        return outputs.squeeze(-1)

    def _of_member(self, member: int, features: Tensor, first: int | None) -> Tensor:
        if self._slots is None:
            outputs = self.net(member, features.reshape(-1, 1, features.shape[-1]), first)
            return outputs.view(*features.shape[:-1], -1)
        times = Times(features[..., -2], features[..., -1])
        outputs = self.net(member, onto_slots(features[..., :-2], times, self._slots), first)
        spans = slot_spans(times, self._slots)
        return torch.stack([onto_periods(each, spans) for each in outputs.unbind(-1)], dim=-1)


def as_price_model(given: ModelLike, shape: Shape) -> Any:
    """Build whatever a user gives as the `model` of a policy that forecasts prices."""
    given = _adapted(given)
    return given if isinstance(given, nn.Module) else given(shape)


def as_period_model(given: ModelLike, shape: Shape, slots: int, horizon: str) -> Any:
    """The same for any other policy, which needs `shape.slots` outputs for each period."""
    if isinstance(given := _adapted(given), Adapter):
        return ModulePeriods(given, shape, slots if horizon == "day" else None)
    return given if isinstance(given, nn.Module) else given(shape)


def takes_float64(model: nn.Module) -> bool:
    """Whether the model runs in float64. A user's module may have float32 written into it."""
    return all(each.takes_float64 for each in model.modules() if isinstance(each, _Copies))


def _adapted(given: Any) -> Any:
    inner = getattr(given, "func", given)
    if inner is from_module:  # The configuration has `_partial_: true`, as for our own models.
        return given()
    if not callable(given):
        raise InputError(f"model must be a class such as ResNet or an nn.Module, not {given!r}")
    kind = inner if isinstance(inner, type) else type(inner)
    if issubclass(kind, nn.Module) and not issubclass(kind, PriceModel | PeriodModel):
        return from_module(given)
    return given


def _made(module: Callable[..., Any], features: int) -> nn.Module:
    try:
        made = deepcopy(module) if isinstance(module, nn.Module) else module(features)
    except TypeError as error:
        raise InputError(f"the module must be built as Module(features): {error}") from error
    if not isinstance(made, nn.Module):
        raise InputError(f"the module must be a torch.nn.Module, not a {type(made).__name__}")
    return made


@torch.no_grad()
def _tried(module: nn.Module, features: int, periods: int) -> bool:
    """Check the module's output, and say whether it runs in float64 too."""
    example, name = torch.zeros(3, periods, features), type(module).__name__
    task = (
        f"{name} must map (days, periods, features) to (days, periods), but on {(*example.shape,)}"
    )
    try:
        output = module.eval()(example)
    except Exception as error:  # A user's module may fail in any way.
        raise InputError(f"{task} it raised {type(error).__name__}: {error}") from error
    if not isinstance(output, Tensor):
        raise InputError(f"{task} it gave a {type(output).__name__}; return one tensor")
    if output.shape != example.shape[:2]:
        advice = "; end with .squeeze(-1)" if output.shape == (3, periods, 1) else ""
        raise InputError(f"{task} its output has shape {tuple(output.shape)}{advice}")
    if not any(each.requires_grad for each in module.parameters()):
        raise InputError(f"{name} has no parameters to train")
    try:
        deepcopy(module).double()(example.double())
    except (RuntimeError, ValueError):
        return False
    return True
