"""`report.html`: one page that needs nothing from the network."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from dfl.reporting import charts
from dfl.reporting.folder import config_yaml
from dfl.reporting.run import Run


def report_html(run: Run) -> str:
    templates = Environment(
        loader=PackageLoader("dfl.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    headings, rows = run.table()
    return templates.get_template("report.html").render(
        run=run,
        headings=headings,
        rows=rows,
        colours=charts.colours(run),
        pictures=charts.pictures(run),
        config=config_yaml(run.config),
    )
