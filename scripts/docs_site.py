"""MkDocs hooks that add the API reference and the README, and make the site work offline."""

import html
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[1]
# Pages that lie outside docs/, with their names in the site.
ROOT_PAGES = {"README.md": "overview.md", "CONTRIBUTING.md": "contributing.md"}
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class DoctestExamples(griffe.Extension):
    """Has `Example:` sections rendered as code, which griffe does only for `Examples:`."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def api_page(name: str) -> str:
    """The Markdown that documents each name in a package's `__all__`.

    The package is imported, since its source alone does not show where a lazy export is defined.
    """
    package = import_module(name)
    parts = [f"# {name}", inspect.getdoc(package) or ""]
    for export in sorted(package.__all__, key=str.lower):
        value = getattr(package, export)
        is_defined = inspect.isclass(value) or inspect.isfunction(value)
        parts.append(f"::: {value.__module__ if is_defined else name}.{export}")
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that have no file in docs/, and the colours of code blocks."""
    contents = {"css/pygments.css": HtmlFormatter().get_style_defs(".highlight")}
    for source, page in ROOT_PAGES.items():
        contents[page] = (ROOT / source).read_text(encoding="utf-8")
    for package in re.findall(r"api/([\w.]+)\.md", str(config.nav)):
        contents[f"api/{package}.md"] = api_page(package)
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links into and out of docs/ at the site's pages."""
    for source, page in ROOT_PAGES.items():
        markdown = markdown.replace(f"](../{source}", f"]({page}")
        markdown = markdown.replace(f"]({source}", f"]({page}")
    return markdown.replace("](docs/", "](")


def on_page_content(content: str, **_: Any) -> str:
    """Convert formulas to MathML, which a browser renders without a script."""

    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)


def on_post_build(config: MkDocsConfig) -> None:
    """Make the search index a script, since a page under file:// may not fetch JSON."""
    index = Path(config.site_dir, "search/search_index.json")
    script = f"const searchIndex = {index.read_text(encoding='utf-8')};"
    index.with_suffix(".js").write_text(script, encoding="utf-8")
    index.unlink()
