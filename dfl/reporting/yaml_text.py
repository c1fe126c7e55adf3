"""A configuration as text."""

from collections.abc import Mapping
from typing import Any

import yaml


def config_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
