"""Objects that know how they were made, so that a run can write them into its configuration."""

import inspect
from typing import Any, Self


class RemembersArguments:
    """Keeps the arguments of the constructor, without any help from a subclass."""

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *positional: Any, **named: Any) -> Self:
        made = super().__new__(cls)
        vars(made)["_arguments"] = positional, named
        return made


def arguments_of(made: RemembersArguments) -> dict[str, Any]:
    """The arguments that were given, all by name."""
    positional, named = made._arguments
    names = list(inspect.signature(type(made).__init__).parameters)[1:]
    return dict(zip(names, positional, strict=False)) | named
