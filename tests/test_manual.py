"""The manual's programs, run as users run them, and the version that the manual states."""

import re
import shutil

import pytest
from launch import python
from meshing import MESHES, ROOT

import sgemorley as sge


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("tutorial", "cells", "dielectrics", "physics", "results")),
        "docs/deformation.md",
        "docs/dynamics.md",
        "docs/meshes.md",
        "CONTRIBUTING.md",
    ],
)
def test_manual_programs_print_what_the_page_says(page, tmp_path):
    text = (ROOT / page).read_text()
    shutil.copytree(MESHES, tmp_path / "meshes")
    for script in re.findall(r"```geo\n(.*?)```", text, re.DOTALL):
        (tmp_path / "notch.geo").write_text(script)
    program = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    promised = "".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL))
    output = python("-c", program, cwd=tmp_path)
    number = r"-?\d+\.\d+(?:e[-+]\d+)?"
    assert re.sub(number, "", output) == re.sub(number, "", promised)
    # Versions of Gmsh mesh a script a little differently.
    printed, stated = ([float(x) for x in re.findall(number, s)] for s in (output, promised))
    assert printed == pytest.approx(stated, rel=0.01)


def test_the_citation_and_the_changelog_state_the_version():
    cited = re.search(r"(?m)^version: (\S+)", (ROOT / "CITATION.cff").read_text())[1]
    newest = re.search(r"(?m)^## (\S+)", (ROOT / "CHANGELOG.md").read_text())[1]
    assert cited == newest == sge.__version__
