"""Makes the pass that fills a roll-up, and keeps the last one for as long as it answers what is asked."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from graphfm.engine.plan.outcome import Outcome
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Plan, Request
from graphfm.engine.running.run import Workers, run
from graphfm.files.writer import TableWriter
from graphfm.messages import hushed, recorded
from graphfm.record import Record
from graphfm.results.rows import OutputLedger
from graphfm.rollup.data import RollupData
from graphfm.rollup.filling import Detail, Filler

MOST_KEPT = 200_000_000
"""Past so many contracts times their rows, amounts by occurrence are kept only for a question that needs them."""


class _Kept(NamedTuple):
    detail: Detail
    data: RollupData


class Runner:
    def __init__(self, planner: Planner, workers: Workers, record: Record) -> None:
        self.planner, self.workers, self.record = planner, workers, record
        self._kept: _Kept | None = None

    @property
    def is_cheap_to_keep(self) -> bool:
        """Whether the amounts by occurrence cost little to keep."""
        planner = self.planner
        rows = [ledger.rows for ledger in planner.inputs.ledgers]
        rows_read = 0
        for contract in planner.contracts:
            ledgers = {number for step, _ in planner.output(contract).parts for number in step.contents.ledgers}
            rows_read += sum(rows[number] for number in ledgers)
        return rows_read <= MOST_KEPT

    def rollup(self, detail: Detail, rows: TableWriter | None = None, with_mean_sample: bool = False) -> RollupData:
        """One with at least this detail. Rows take a pass whatever has been kept."""
        detail = detail.for_model(self.planner)
        if rows or not (self._kept and self._kept.detail.covers(detail)):
            self._kept = None  # So that two are not held at once.
            self._kept = _Kept(detail, self._fill(self.planner, detail, rows))
        detail, data = self._kept
        if with_mean_sample and not data.mean_sample and (inputs := self.planner.inputs.mean_sample()):
            with hushed():  # All was said of the samples.
                data = replace(data, mean_sample=self._fill(Planner(self.planner.graph, inputs), detail, None))
            self._kept = _Kept(detail, data)
        return data

    def _fill(self, planner: Planner, detail: Detail, writer: TableWriter | None) -> RollupData:
        request = Request(planner, detail.by_occurrence)
        is_held = self.workers.cluster is not None and detail.total
        # What workers hold may be made again at any time, so rows are written in a pass of their own.
        of_rows = Request(planner) if is_held else request
        ledger = OutputLedger(of_rows) if writer else None
        with recorded() as messages:
            filler = Filler(request, detail, self.workers.threads)
            if is_held:
                filler.fill_on_cluster(self.workers)
                if writer and ledger:
                    for _ in self._writing(of_rows.plan(), ledger, writer):
                        pass
            elif writer and ledger:
                for outcome in self._writing(filler.plan, ledger, writer):
                    filler.add(outcome)
            else:
                for outcome in run(filler.plan, self.workers):
                    filler.add(outcome)
            data = filler.rollup(self.record)
        return replace(data, record=self.record.extended(messages=messages))

    def _writing(self, plan: Plan[Planner], ledger: OutputLedger, writer: TableWriter) -> Iterator[Outcome]:
        """Runs the plan, and writes its rows as the outcomes pass."""
        writer.metadata = self.record.parquet_metadata() if writer.takes_parts else {}
        in_parts = not writer.is_uploaded if self.workers.cluster else writer.takes_parts
        gather = ledger.gather(plan, writer.parts_folder if in_parts else None, writer.metadata)
        for outcome in run(plan, self.workers, gather):
            yield outcome
            writer.extend(ledger.ready(outcome, gather))
        writer.extend(ledger.rest(gather, self.workers.threads))
