"""The version, and where the package keeps its files."""

from pathlib import Path

VERSION = "0.1.0"
ROOT = Path(__file__).resolve().parent
RUNTIME = ROOT / "runtime"


def _data_folder(name: str) -> Path:
    # A wheel holds these inside the package, a checkout beside it.
    return ROOT / name if (ROOT / name).is_dir() else ROOT.parent / name


TEMPLATES = _data_folder("templates")
SYSTEMS = _data_folder("systems")


def render(template: str, **context: object) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(context)
