"""`graphfm fm`. It has a parser of its own, as its flags must work as those of fmcalc and fmpy do."""

import sys
from pathlib import Path

from graphfm.cli.parsing import Parser
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path, local_path
from graphfm.messages import InputError


def fm(arguments: list[str]) -> None:
    """Take an Oasis loss stream through FM files, in place of fmcalc or fmpy."""
    given = _parser().parse_args(arguments)
    inputs = [_path(name) for name in given.files_in or ["-"]]
    outputs = [_path(name) for name in given.files_out or ["-"]]
    if given.net_loss is None:
        gross, net = outputs, []
    elif given.net_loss == "":
        gross, net = [], outputs
    else:
        net = [_path(given.net_loss)]
        gross = [] if net == [None] and not given.files_out else outputs
    if not given.create_financial_structure_files:
        if [*gross, *net].count(None) > 1 or inputs.count(None) > 1:
            raise InputError("Standard input and output can each be used once. Name a file for the other stream.")
        if None in inputs and sys.stdin.isatty():
            raise InputError("There is no loss stream to read. Pipe one in, or name a file with -i.")
        if None in [*gross, *net] and sys.stdout.isatty():
            raise InputError("The output is binary. Pipe it on, or name a file with -o; a .csv name gives text.")
    dialect = Dialect(given.decimal, encoding=given.encoding)

    from graphfm.oasis.fm import FinancialModule, run_streams

    folder = local_path(given.static_path)
    module = FinancialModule(
        folder, given.allocation_rule, bool(gross) and not given.create_financial_structure_files, dialect
    )
    if not given.create_financial_structure_files:
        run_streams(module, inputs, gross, net, given.sort_output, given.threads, dialect)


def _path(name: str) -> Path | None:
    return None if name == "-" else as_path(name)


def _parser() -> Parser:
    parser = Parser("graphfm fm", description=fm.__doc__)
    add = parser.add_argument
    rules = "0: by policy, the default; 1: to items by their input; 2 and 3: to items, level by level"
    add("-a", "--allocation-rule", type=int, choices=range(4), default=0, help=rules)
    add("-p", "--static-path", default="input", metavar="DIR", help="the FM files (default: input)")
    add("-i", "--files-in", nargs="+", action="extend", metavar="FILE", help="streams or .csv losses (default: stdin)")
    add("-o", "--files-out", nargs="+", action="extend", metavar="FILE", help="a stream or .csv (default: stdout)")
    add("-n", "--net-loss", nargs="?", const="", metavar="FILE", help="write net loss: in place of gross, or to FILE")
    add("--sort-output", action="store_true", help="order each event's records by output id")
    add("--create-financial-structure-files", action="store_true", help="check the FM files and stop; none is needed")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--decimal", help="point or comma, where a CSV file is ambiguous")
    add("--encoding", help="the code page of CSV files that are not Unicode")
    unneeded = parser.add_argument_group("accepted for fmcalc and fmpy, and not needed").add_argument
    unneeded("-S", "--step-policies", action="store_true")
    unneeded("-l", "--low-memory", action="store_true")
    unneeded("-O", dest="unoptimised", action="store_true")
    unneeded("-v", "--logging-level", nargs="?", metavar="N")
    unneeded("--storage-method", metavar="NAME")
    return parser
