"""From charts and a template to one page that needs nothing from the network."""

import base64
import io
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from dfl.reporting.drawing import Chart

_TEMPLATES = Environment(
    loader=PackageLoader("dfl.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    """A data URL."""


def as_picture(chart: Chart) -> Picture:
    svg = io.BytesIO()
    chart.figure.savefig(svg, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(chart.title, chart.caption, source)


def page(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)
