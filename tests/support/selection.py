"""The choice of the cases that `make test` runs. A case is named as in tests/quick.txt."""

from pathlib import Path

QUICK_LIST = Path(__file__).parent.parent / "quick.txt"


def read_rules(text):
    """Read each line of the list as a name, and whether the cases of that name are quick."""
    rules = []
    for line in text.splitlines():
        if line.startswith(("+ ", "- ")):
            rules.append((line[2:].strip(), line.startswith("+")))
        elif line.strip() and not line.startswith("#"):
            raise ValueError(f"A line of {QUICK_LIST.name} must start with +, - or #: {line}")
    return rules


def names_of(case):
    """The names of a case's file, of its test and of the case itself."""
    return case.partition("::")[0], case.partition("[")[0], case


def quick_cases(cases, rules):
    """Choose the first case of each test, and then apply the rules in their order."""
    chosen = set()
    seen_tests = set()
    for case in cases:
        names = names_of(case)
        test = names[1]
        is_quick = test not in seen_tests
        seen_tests.add(test)
        for name, verdict in rules:
            if name in names:
                is_quick = verdict
        if is_quick:
            chosen.add(case)
    return chosen
