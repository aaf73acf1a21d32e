"""From findings, pictures and tables to one self-contained HTML file."""

from collections.abc import Iterable
from importlib import resources

from bayes_msar.files import Pathlike, write_text
from bayes_msar.version import __version__


def write_page(path: Pathlike, keep: Iterable[Pathlike], **content: object) -> None:
    import jinja2

    template = (resources.files("bayes_msar.report") / "template.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    write_text(path, page.render(version=__version__, **content), keep)
