"""Self-contained HTML from the templates. Everything that a user wrote is escaped."""

from typing import Any

import jinja2

from spherehu import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("spherehu.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)


def render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(version=__version__, **content)
