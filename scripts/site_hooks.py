"""What MkDocs needs beyond docs/: the pages at the root, the reference, and formulas."""

import ast
import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
# What the public functions return or pass on, beside the names in __all__.
RETURNED = (
    "analyses.modes.Modes",
    "analyses.harmonic.HarmonicResponse",
    "results.plates.Motion",
    "results.estimate.Estimate",
    "results.solution.SolveInfo",
    "results.section.Section",
    "results.line.Line",
    "analyses.homogenization.Cell",
    "analyses.bands.Bands",
    "model.energy.variables.Variables",
)


def on_files(files: Files, config: Any) -> Files:
    """Add the pages at the root, whose links to docs/ lose that folder, and the reference."""
    pages = {"reference.md": reference()}
    for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE"):
        text = (ROOT / name).read_text().replace("](docs/", "](")
        pages[name.replace("README", "index")] = text
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def reference() -> str:
    """Write a page on which mkdocstrings shows the docstring of every public name."""
    source = (ROOT / "sgemorley" / "__init__.py").read_text()
    names = ast.literal_eval(source.partition("__all__ = ")[2])
    return "# Reference\n" + "".join(f"\n::: sgemorley.{name}\n" for name in (*names, *RETURNED))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Mend the links to the contributors' page, which on the site lies beside the others."""
    return markdown.replace("](../CONTRIBUTING.md", "](CONTRIBUTING.md")


def on_page_content(content: str, **_: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw without fetching a script."""
    return re.sub(
        r'(?s)<div class="arithmatex">\\\[(.*?)\\\]</div>',
        lambda match: f"<p>{convert(html.unescape(match[1]), display='block')}</p>",
        content,
    )
