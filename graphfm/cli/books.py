"""Opens the book that a command names: a model to be run, or a roll-up."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from graphfm.cli import options
from graphfm.cli.options import Calendar, Choosing, LedgerOptions, Machines, ModelOptions, SimulationOptions, Spelling
from graphfm.files.rollups import is_rollup
from graphfm.messages import InputError, say_again

if TYPE_CHECKING:
    from graphfm.engine.plan.options import RunOptions
    from graphfm.engine.running.run import Workers
    from graphfm.results.result import Result
    from graphfm.results.rollup import Rollup


@dataclass(frozen=True)
class RunFlags:
    """All that says how a model is run."""

    title: ClassVar = "the run"
    loading: ModelOptions
    choosing: Choosing
    calendar: Calendar
    losses: LedgerOptions
    simulation: SimulationOptions
    spelling: Spelling
    machines: Machines
    report_in: options.ReportIn = None
    join: options.Join = None

    def run_options(self) -> "RunOptions":
        from graphfm.engine.plan.options import RunOptions

        return RunOptions(
            reading=self.losses.read_options(self.simulation, self.spelling),
            start=options.start_time(self.calendar.start),
            periods=self.calendar.periods,
            years=self.calendar.years,
            rates=self.loading.rates,
            report_in=self.report_in,
            join=self.join,
            threads=self.machines.threads,
            as_at=self.choosing.as_at,
            only=self.choosing.only,
        )

    def planned(self, model: Path, ledger: Any, workers: "Workers", vary: list[str] | None = None) -> "Result":
        from graphfm.results.evaluating import planned

        return planned(self.loading.load(model, self.spelling, vary), ledger, self.run_options(), workers)

    def opened(self, book: Path, ledger: Any, workers: "Workers") -> "Result | Rollup":
        if not is_rollup(book):
            return self.planned(book, ledger, workers)
        if ledger is not None:
            raise InputError(f"{book} is a roll-up, which has its own losses. Leave {ledger} out.")
        return self.saved(book)

    def saved(self, path: Path, beside_models: bool = False) -> "Rollup":
        """A flag that only a run can take may repeat what the roll-up was made with, or be meant for those models."""
        from graphfm.results.rollup import read_rollup

        rollup = read_rollup(path, threads=self.machines.threads)
        recorded = rollup.record.options
        made_with = {**recorded, **recorded.get("model_options", {}), "report_in": rollup.data.basis.currency}
        given = {} if beside_models else self._of_a_run()
        for name, value in given.items():
            if value is not None and value is not False and str(value) != str(made_with.get(name)):
                flag = name.replace("_", "-")
                raise InputError(
                    f"--{flag} cannot change the roll-up {path}. Leave it out, or run the book again with --save."
                )
        say_again(rollup.record.messages)
        return rollup.choose(self.choosing.as_at, self.choosing.only)

    def other_book(self, path: Path | None) -> Any:
        """That of --against or --prior, loaded if it is a model."""
        from graphfm.results.rollup import is_model

        if path and is_model(path, self.spelling.dialect, self.loading.gives_kind):
            return self.loading.load(path, self.spelling, is_other=True)
        return path

    def _of_a_run(self) -> Mapping[str, Any]:
        """The flags that only a run can take. Those of spelling are not, since a table of limits may need them."""
        calendar = {name: value for name, value in vars(self.calendar).items() if value != getattr(Calendar, name)}
        templates = [folder.as_posix() for folder in self.loading.templates or ()]
        loading = vars(self.loading) | {"map": self.loading.fields or None, "templates": templates or None}
        given = loading | vars(self.losses) | vars(self.simulation) | calendar
        return given | {"report_in": self.report_in, "join": self.join}
