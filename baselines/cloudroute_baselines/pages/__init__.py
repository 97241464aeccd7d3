"""HTML from Jinja's templates, in which users' text stays text.

`templates` has the frame of a page that needs nothing else, and the macros for tables and figures.
"""

from typing import Any

from cloudroute_env.support import printable


def render(package: str, template: str, **values: Any) -> str:
    """Fill a `template` from the folder `templates` of the `package`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in (package, __name__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["as"] = format
    return environment.get_template(template).render(values)
