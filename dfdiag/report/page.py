"""A self-contained HTML page. Every argument is text, and is escaped here."""

import base64
import html
import io
import platform
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dfdiag.archive import write_atomically
from dfdiag.report.canvas import BLUE, GREY, SHADE, VERMILION, detached_figure
from dfdiag.report.text import printable
from dfdiag.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Forbids every request, whatever a label may contain.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "numba", "matplotlib")
_STYLE = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 1040px; margin: 2em auto; padding: 0 1.2em; overflow-wrap: break-word; }}
h1 {{ font-size: 1.7em; margin-bottom: .2em; }}
h2 {{ font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid {SHADE}; }}
nav a {{ color: {BLUE}; margin-right: 1em; display: inline-block; }}
section {{ overflow-x: auto; }}
table {{ border-collapse: collapse; margin: .8em 0; font-size: .92em;
  font-variant-numeric: tabular-nums; }}
caption {{ text-align: left; font-weight: bold; }}
th, td {{ padding: .2em .7em; border-bottom: 1px solid {SHADE}; vertical-align: top; }}
dl {{ display: grid; grid-template-columns: fit-content(35%) minmax(0, 1fr); gap: .3em 1.5em; }}
dt {{ font-weight: bold; }}
dd {{ margin: 0; }}
figure {{ margin: 1.6em 0; break-inside: avoid; }}
img {{ max-width: 100%; }}
figcaption {{ color: {GREY}; font-size: .92em; }}
summary {{ cursor: pointer; margin: .3em 0; }}
.verdict {{ border-left: 6px solid {BLUE}; background: #f4f6f8; padding: .7em 1em;
  font-size: 1.1em; }}
.verdict.rejected {{ border-color: {VERMILION}; }}
@media print {{ nav {{ display: none; }} body {{ margin: 0; font-size: 11px; }}
  h2 {{ margin: .8em 0 .3em; }} th, td {{ padding: 0 .7em; }} p, ol, dl {{ margin: .4em 0; }}
  section:has(> figure) {{ break-before: page; }}
  section {{ overflow: visible; }} h2 {{ break-after: avoid; }}
  table, tr, dd, li {{ break-inside: avoid; }} }}
"""


def escape(text: str) -> str:
    """One line of text as HTML."""
    return html.escape(printable(text))


def page(title: str, sections: Mapping[str, Sequence[str]]) -> str:
    """The document. `sections` maps headings to fragments from this module; empty ones go."""
    filled = [(heading, parts) for heading, parts in sections.items() if any(parts)]
    links = [f'<a href="#s{i}">{escape(heading)}</a>' for i, (heading, _) in enumerate(filled)]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>\n<nav>{' '.join(links)}</nav>",
    ]
    for i, (heading, parts) in enumerate(filled):
        lines += [f'<section id="s{i}">\n<h2>{escape(heading)}</h2>', *parts, "</section>"]
    return "\n".join([*lines, "</body>\n</html>\n"])


def deliver(text: str, path: str | PathLike[str] | None) -> str | None:
    """Write the page to `path`, whole or not at all; without a path, return it."""
    if path is None:
        return text
    with write_atomically(Path(path).expanduser()) as file:
        file.write(text.encode("utf-8"))
    return None


def provenance(seed: int, reps: int) -> dict[str, str]:
    """What it takes to repeat a run."""
    return {
        "Seed": f"{seed}; rng={seed} with reps={reps} repeats the run",
        "dfdiag": __version__,
        "Python": platform.python_version(),
        **{library: version(library) for library in _LIBRARIES},
    }


def verdict(text: str, rejected: bool) -> str:
    """The conclusion, set off."""
    return f'<p class="verdict{" rejected" if rejected else ""}">{escape(text)}</p>'


def paragraphs(texts: Iterable[str]) -> str:
    """A paragraph for each text."""
    return "\n".join(f"<p>{escape(text)}</p>" for text in texts if text)


def numbered(items: Iterable[str]) -> str:
    """A numbered list, or nothing."""
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ol>{entries}</ol>" if entries else ""


def definitions(terms: Mapping[str, str]) -> str:
    """Terms beside their values."""
    entries = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in terms.items())
    return f"<dl>{''.join(entries)}</dl>" if terms else ""


def folded(heading: str, *fragments: str) -> str:
    """Fragments that open on a click."""
    return f"<details><summary>{escape(heading)}</summary>{''.join(fragments)}</details>"


def figure(draw: Callable[..., "Figure"], caption: str) -> str:
    """What ``draw(fig=...)`` draws, embedded as a picture.

    It is SVG with its text kept as text, so that the reader's fonts supply scripts that
    matplotlib's lack.
    """
    import matplotlib

    output = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "dfdiag", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        drawn = draw(fig=detached_figure())
        drawn.savefig(output, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(output.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
