"""The quick tests reach every test file and two ranks, and their list is up to date."""

import pytest
from launch import python
from meshing import ROOT
from selection import QUICK_LIST, names_of, quick_cases, read_rules

PYTEST = ("-m", "pytest", "-p", "no:cacheprovider")


def test_first_cases_are_quick_unless_a_rule_says_otherwise():
    cases = ["a::f[1]", "a::f[2]", "a::ff", "a::g[1]", "a::g[2]", "b::f", "b::g[1]", "b::g[2]"]
    assert quick_cases(cases, []) == {"a::f[1]", "a::ff", "a::g[1]", "b::f", "b::g[1]"}
    rules = read_rules("# a comment\n\n- a::f\n+ a::g\n- b\n+ b::g[2]\n")
    assert quick_cases(cases, rules) == {"a::ff", "a::g[1]", "a::g[2]", "b::g[2]"}
    with pytest.raises(ValueError, match="must start with"):
        read_rules("a::f")


def test_the_list_names_only_what_exists_and_leaves_out_no_file():
    lines = python(*PYTEST, "--collect-only", "--quiet").splitlines()
    cases = [line.removeprefix("tests/") for line in lines if line.startswith("tests/")]
    cases = [case for case in cases if "::" in case]
    rules = read_rules(QUICK_LIST.read_text())
    known = {name for case in cases for name in names_of(case)}
    stale = [name for name, _ in rules if name not in known]
    assert not stale, f"Rename or remove these lines of tests/quick.txt: {stale}"
    files = {names_of(case)[0] for case in cases}
    reached = {names_of(case)[0] for case in quick_cases(cases, rules)}
    assert reached == files, f"Give each of these files a quick case: {files - reached}"


@pytest.mark.mpi
def test_one_case_of_each_file_that_says_so_on_two_ranks(tmp_path):
    files = sorted((ROOT / "tests").rglob("test_*.py"))
    files = [file for file in files if "on two ranks" in file.read_text().splitlines()[0]]
    arguments = (*PYTEST, "-x", "-m", "quick", "--one-of-each-file", *files)
    output = python(*arguments, ranks=2, PYTEST_DEBUG_TEMPROOT=str(tmp_path))
    assert output.count(" passed") == 2, output
