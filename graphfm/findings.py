"""The types of what `events`, `compare` and `optimise` find."""

from typing import Any, NamedTuple

from graphfm.figures import Figures, LimitUse, Tail, tail_rows


class ContractLoss(NamedTuple):
    id: str
    loss: float


class LargeOccurrence(NamedTuple):
    trial: int
    time: float
    """In POSIX seconds."""
    event: int | str | None
    gross: float
    net: float
    reinstatement_premium: float
    net_reinstatement_premium: float
    """Less what reinstating the retro costs."""
    return_period: float | None
    """The return period of the gross OEP at this loss."""
    contracts: list[ContractLoss]
    """The few that lose most."""


class EventPart(NamedTuple):
    """An event's part of the AEP TVaR, gross and net."""

    id: int | str | None
    contribution: float
    net_contribution: float


class LargestEvents(NamedTuple):
    return_period: float
    """The return period of the TVaR."""
    occurrences: list[LargeOccurrence]
    events: list[EventPart]

    def to_json(self) -> dict[str, Any]:
        return {
            "return_period": self.return_period,
            "occurrences": [
                each._asdict() | {"contracts": [own._asdict() for own in each.contracts]} for each in self.occurrences
            ],
            "events": [each._asdict() for each in self.events],
        }


class Alternative(NamedTuple):
    id: str
    book: Figures
    retro: list[Figures]
    net: Figures

    @property
    def cost(self) -> float:
        """The cost of its retro, in a mean year."""
        return self.book.net_result - self.net.net_result

    @property
    def relief(self) -> list[Tail]:
        """What its retro takes off the tail."""
        return [net.change_to(gross) for net, gross in zip(self.net.tail, self.book.tail, strict=True)]

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "book": self.book.to_json(),
            "retro": [each.to_json() for each in self.retro],
            "net": self.net.to_json(),
            "cost": self.cost,
            "relief": tail_rows(self.relief),
        }


class BridgeStep(NamedTuple):
    """One kind of difference between two books, and its change to the net figures."""

    id: str
    contracts: list[str]
    loss: float
    net_result: float
    tail: list[Tail]

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"tail": tail_rows(self.tail)}


class ShareChange(NamedTuple):
    id: str
    before: float
    after: float
    is_retro: bool


class FrontierPoint(NamedTuple):
    """The best shares under another maximum of the first limit."""

    maximum: float
    value: float
    net_result: float
    gap: float | None
    shares: dict[str, float]


class BestShares(NamedTuple):
    shares: list[ShareChange]
    before: Figures
    after: Figures
    limits: list[LimitUse]
    gap: float | None
    """The most by which any shares could do better, as a fraction. None where that is not proved."""
    is_out_of_time: bool
    frontier: list[FrontierPoint]

    def to_json(self) -> dict[str, Any]:
        written = {
            "shares": [{"id": each.id, "before": each.before, "after": each.after} for each in self.shares],
            "before": self.before.to_json(),
            "after": self.after.to_json(),
            "limits": [use.to_json() for use in self.limits],
            "gap": self.gap,
            "out_of_time": self.is_out_of_time,
        }
        return written | ({"frontier": [point._asdict() for point in self.frontier]} if self.frontier else {})
