"""Print every direct dependency in pyproject.toml, pinned to its floor, for `make test-lowest`."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet


def pinned_to_floor(text: str) -> str:
    """The requirement with `==` and its lowest version in place of its range."""
    requirement = Requirement(text)
    floors = [limit.version for limit in requirement.specifier if limit.operator in (">=", "==")]
    if len(floors) != 1:
        sys.exit(f"{text!r} in pyproject.toml needs one floor, as in {requirement.name}>=1.2")
    requirement.specifier = SpecifierSet(f"=={floors[0]}")
    return str(requirement)


def main() -> None:
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    groups = [
        settings["build-system"]["requires"],
        settings["project"]["dependencies"],
        *settings["project"]["optional-dependencies"].values(),
    ]
    print(*sorted({pinned_to_floor(text) for group in groups for text in group}), sep="\n")


if __name__ == "__main__":
    main()
