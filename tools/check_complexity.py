"""Fails if a function has too many branches. A few may, where a comment above each says why."""

import sys
from pathlib import Path

from radon.complexity import cc_visit
from radon.visitors import Function

ROOT = Path(__file__).resolve().parent.parent
MOST_COMPLEXITY = 20
MOST_EXCEPTIONS = 5
REASON = "# Complex because "


def with_inner(functions):
    for function in functions:
        yield function
        yield from with_inner(function.closures)


def has_reason(lines, function):
    """It may stand above the function's decorators."""
    above = reversed(lines[: function.lineno - 1])
    return next((line for line in above if not line.lstrip().startswith("@")), "").lstrip().startswith(REASON)


problems, exceptions = [], 0
for path in sorted((ROOT / "graphfm").rglob("*.py")):
    source = path.read_text("utf-8")
    for function in with_inner(block for block in cc_visit(source) if isinstance(block, Function)):
        if function.complexity <= MOST_COMPLEXITY:
            continue
        exceptions += 1
        if not has_reason(source.splitlines(), function):
            place = f"{path.relative_to(ROOT)}:{function.lineno}"
            problems.append(f"{place}: {function.name} has a cyclomatic complexity of {function.complexity}. Split it.")
if exceptions > MOST_EXCEPTIONS:
    problems.append(f"{exceptions} functions are above {MOST_COMPLEXITY}, and at most {MOST_EXCEPTIONS} may be.")
sys.exit("\n".join(problems) or None)
