"""`graphfm templates`: the kinds of contract, their fields, and a start for your own."""

from pathlib import Path
from typing import Annotated, Literal

from graphfm.cli.parsing import Argument, Option
from graphfm.files.paths import local_path
from graphfm.messages import InputError, printable, quoted

_ACTIONS = (
    "List every kind, show one's fields, write a new kind to edit, write an empty table, or run a folder's tests."
)
_FOLDER = "A folder of your own templates. By default, new writes to ./templates."


def templates(
    action: Annotated[Literal["list", "show", "new", "table", "test"], Argument(_ACTIONS)] = "list",
    name: Annotated[str | None, Argument("A kind, such as CatXL; for test, a folder.")] = None,
    *,
    folders: Annotated[list[Path] | None, Option(_FOLDER, "DIR", ("--templates", "--dir"))] = None,
    output: Annotated[str | None, Option("For table: the .csv or .xlsx to write.", "FILE", ("-o", "--output"))] = None,
) -> None:
    """List and describe the kinds of contract, or start and test your own."""
    if (output is None) == (action == "table"):
        raise InputError("-o goes with templates table, as in: graphfm templates table CatXL -o book.xlsx")
    if action == "test":
        own = [local_path(name)] if name else []
        _test([*own, *(folders or [])] or [Path("templates")])
    elif name is None:
        if action != "list":
            raise InputError(f"templates {action} needs a name. Give one, as in: graphfm templates {action} NAME")
        _list(folders or [])
    elif action == "list":
        raise InputError(f"templates list takes no name. To see the fields of {quoted(name)}, use templates show.")
    elif output:
        from graphfm.contracts.authoring import empty_table

        empty_table(name, folders or [], output)
    elif action == "show":
        _show(name, folders or [])
    else:
        _new(name, folders[0] if folders else Path("templates"))


def _list(folders: list[Path]) -> None:
    from graphfm.contracts.authoring import kinds
    from graphfm.display.panels import Panel, as_text

    tables = kinds(folders).items()
    print("\n\n".join(as_text(Panel(title, ["Name", "Meaning"], rows, text_columns=2)) for title, rows in tables))


def _show(name: str, folders: list[Path]) -> None:
    from graphfm.contracts.authoring import describe
    from graphfm.display.panels import Panel, as_text

    kind = describe(name, folders)
    print(as_text(Panel(kind.title, ["Field", "Type", "Default", "Meaning"], kind.fields, text_columns=4)))
    for label, path in kind.files.items():
        print(printable(f"{label}: {path}"))


def _new(name: str, folder: Path) -> None:
    from graphfm.contracts.authoring import scaffold

    *_, example, losses = written = scaffold(name, folder)
    for path in written:
        print(printable(f"wrote {path}"))
    print(printable(f"Try: graphfm run {example} {losses} --trials 2 --templates {folder}"))
    print(printable(f"Test: graphfm templates test {folder}"))


def _test(folders: list[Path]) -> None:
    from graphfm.contracts.catalogue import TESTS_SUFFIX
    from graphfm.results.template_tests import run_cases

    verdicts = list(run_cases(folders[0], folders[1:]))
    if not verdicts:
        raise InputError(f"{folders[0]} has no cases to run. Write some in NAME_1.0{TESTS_SUFFIX}.")
    failed = [each for each in verdicts if each.failure]
    for file, case, failure in failed:
        print(printable(f"FAILED {file}: {case}"), *map(printable, str(failure).split("\n")), "", sep="\n")
    print(f"{len(verdicts) - len(failed):,} passed, {len(failed):,} failed")
    if failed:
        raise SystemExit(1)
