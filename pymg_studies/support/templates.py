"""Filling a page's template. Users' text stays text."""

from typing import Any


def filled(package: str, template: str, **values: Any) -> str:
    """`template` lies in the folder `templates` of `package`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**values)
