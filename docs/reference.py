"""The API reference, made from the package's public names."""

import inspect
from importlib import import_module

PUBLIC_MODULES = ["nbplasso.plots", "nbplasso.datasets", "nbplasso.metrics"]
# Users meet these as results, and never import them.
RETURNED = {
    "nbplasso.posterior.draws": "Posterior",
    "nbplasso.posterior.comparison": "Score",
}
OVERVIEW = """\
These are all the public names. They will keep working; whatever else the site shows is
internal, and may change.

.. list-table::

"""


def titled(title: str, body: str) -> str:
    return f"{title}\n{'=' * len(title)}\n\n{body}\n"


def entry(module: str, name: str) -> str:
    """The directive that documents one object."""
    value = getattr(import_module(module), name)
    kind = "class" if inspect.isclass(value) else "function"
    return f".. auto{kind}:: {module}.{name}\n"


def overview_row(module: str, name: str) -> str:
    summary = inspect.getdoc(getattr(import_module(module), name)).splitlines()[0]
    label = f"{module}.{name}".removeprefix("nbplasso.")
    return f"   * - :py:obj:`{label} <{module}.{name}>`\n     - {summary}\n"


def reference_pages() -> dict[str, str]:
    """The text of each page, by file name, in reading order."""
    names = {m: import_module(m).__all__ for m in ["nbplasso", *PUBLIC_MODULES]}
    rows = [overview_row(module, name) for module in names for name in names[module]]
    pages = {"overview": titled("All public names", OVERVIEW + "".join(rows))}
    for name in names.pop("nbplasso"):
        pages[name] = titled(name, entry("nbplasso", name))
    for module, members in names.items():
        pages[module] = titled(module, "\n".join(entry(module, m) for m in members))
    records = "\n".join(entry(*each) for each in RETURNED.items())
    pages["results"] = titled("What fits return", records)
    return {f"api/{name}.rst": text for name, text in pages.items()}
