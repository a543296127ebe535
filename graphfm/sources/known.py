"""The headers and layouts that graphfm knows, as data. docs/reference/ledgers.md lists them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from graphfm.files.table import Table
from graphfm.names import normalise_name

HEADERS = {
    "Trial": ("Trial", "TrialId", "Period", "PeriodId", "PeriodNo", "YearID", "Year"),
    "Value": ("Value",),
    "Loss": ("Loss", "MeanLoss"),
    "Type": ("Type", "RecordType"),
    "Time": ("Time",),
    "EventDate": ("EventDate", "LossDate", "Date"),
    "Month": ("Month", "OccMonth"),
    "Day": ("Day", "OccDay"),
    "Hour": ("Hour", "OccHour"),
    "Minute": ("Minute", "OccMinute"),
    "DayOfYear": ("DayOfYear", "DayID"),
    "OccurrenceKey": ("OccurrenceKey",),
    "EventId": ("EventId",),
    "ModelCode": ("ModelCode",),
    "Currency": ("Currency",),
    "Weight": ("PeriodWeight", "Weight"),
    "SampleId": ("SampleId", "sidx", "SampleNo", "SampleNumber", "SampleIndex", "SampleIdx"),
    "SampleType": ("SampleType",),
}
"""For each role in a table that has trials."""
EVENT_HEADERS = {
    **{role: HEADERS[role] for role in ("Trial", "EventId", "ModelCode", "Currency", "SampleId", "SampleType")},
    "Rate": ("Rate", "EventRate", "AnnualRate", "Frequency"),
    "Loss": ("Loss", "Mean", "PerspValue", "MeanLoss"),
    "StdDevI": ("StdDevI", "StandardDeviationI", "SDLossInd", "SDLoss", "StdDev", "StandardDeviation"),
    "StdDevC": ("StdDevC", "StandardDeviationC", "SDLossCor"),
    "ExpValue": ("ExpValue", "ExposureValue", "MaxLoss", "Exposure"),
}
"""For each role in an event loss table. Trial is here because a table that has one is no event loss table."""
LOSS_COLUMN = "LossColumn"
"""Names the column that a row came from, where several are added."""


class UsualRows(NamedTuple):
    """The rows that are read, unless a filter names the column."""

    column: str
    values: tuple[str, ...] | None
    """None for any but a blank."""
    reason: str | None
    """Why the others are left out. None if they are no losses at all, which needs no note."""


@dataclass(frozen=True)
class KnownLayout:
    name: str
    marks: tuple[str, ...]
    """A table that has all these headers is of this layout."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """Beyond those of `HEADERS` and `EVENT_HEADERS`."""
    usual_rows: UsualRows | None = None
    statistics: tuple[str, ...] = ()
    """Columns that only describe a row's loss."""
    parts: tuple[str, ...] = ()
    """Columns that a loss is split by, though their headers do not show it."""
    alternatives: tuple[str, ...] = ()
    """Columns whose values are different answers for one loss."""
    expected: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Columns whose cells must be among these, or the figures mean something else."""


_EXPOSURES = ("ImpactedExposure", "FootprintExposure", "MeanImpactedExposure", "MaxImpactedExposure")
_MOMENTS = ("ChanceOfLoss", "SDLoss", "SDLossInd", "SDLossCor", "MaxLoss", *_EXPOSURES)
LAYOUTS = (
    KnownLayout(
        "ktools pltcalc",
        marks=("type", "period_no", "event_id", "mean"),
        roles={"SampleType": "type", "Loss": "mean"},
        statistics=("standard_deviation", "exposure_value"),
    ),
    KnownLayout(
        "ktools eltcalc",
        marks=("type", "event_id", "mean", "standard_deviation"),
        roles={"SampleType": "type"},
    ),
    KnownLayout("ORD MPLT", marks=("Period", "SampleType", "MeanLoss"), statistics=_MOMENTS),
    KnownLayout("ORD SPLT", marks=("Period", "SampleId", "Loss"), statistics=_EXPOSURES),
    KnownLayout("ORD MELT", marks=("EventId", "SampleType", "MeanLoss"), statistics=_MOMENTS),
    KnownLayout("ORD SELT", marks=("EventId", "SampleId", "Loss"), statistics=_EXPOSURES),
    KnownLayout(
        "Touchstone",
        marks=("CatalogTypeCode", "EventID"),
        usual_rows=UsualRows("CatalogTypeCode", ("STC",), "only the stochastic catalogue is simulated years"),
        alternatives=("CatalogTypeCode",),
    ),
    KnownLayout("Verisk", marks=("YearID", "EventID", "ModelCode")),
    KnownLayout("RMS period loss table", marks=("PeriodId", "EventId"), alternatives=("ANLSID", "PERSPCODE")),
    KnownLayout("RMS event loss table", marks=("EventId", "PerspValue"), alternatives=("ANLSID", "PERSPCODE")),
    KnownLayout(
        "OpenQuake risk_by_event",
        marks=("event_id", "loss_type", "loss", "rup_id"),
        usual_rows=UsualRows(
            "loss_type",
            ("structural", "nonstructural", "contents", "business_interruption"),
            "the others are totals, insured parts or counts",
        ),
        parts=("loss_type",),
        statistics=("rup_id", "pla_loss"),
    ),
    KnownLayout(
        "CLIMADA impact",
        marks=("event_id", "event_frequency", "at_event"),
        roles={"Rate": "event_frequency", "Loss": "at_event"},
        usual_rows=UsualRows("at_event", None, None),  # Its exposures stand beside its events, and may outnumber them.
        statistics=("tot_value", "aai_agg", "event_date", "eai_exp", "exp_lat", "exp_lon"),
        expected={"frequency_unit": ("1/year", "annual", "1/y", "1/a")},
    ),
)
UNKNOWN = KnownLayout("", marks=())

EXPECTED = frozenset(
    normalise_name(header)
    for headers in (*HEADERS.values(), *EVENT_HEADERS.values(), *(layout.marks for layout in LAYOUTS))
    for header in headers
)
"""By these, the header of a text table is found."""

_ALTERNATIVE = re.compile(r"quantile|percentile|sidx|sample(id|no|number|index|idx|type)?|persp(ective)?(code)?|anlsid")
_PART = (
    "region|zone|state|province|country|county|cresta|territory|postcode|postalcode|zip|area|geography|city"
    "|subperil|peril|line|lob|business|class|segment|occupancy|account|acc|policy|pol|portfolio|port|cedant|cedent"
    "|client|insured|location|loc|site|risk|building|item|summary|coverage|cover|cov|claim|contract|treaty|layer"
    "|currency|losscolumn|losstime|exposureattribute"
)
_NAMES_A_PART = re.compile(rf"(sub)?({_PART})(of|{_PART}|id|sid|code|name|number|num|no|key|ref|type|set|group|\d)*")


def known_layout(table: Table) -> KnownLayout:
    for layout in LAYOUTS:
        if all(map(table.find, layout.marks)) and _has_sample_types(table, layout):
            return layout
    return UNKNOWN


def splits_a_loss(column: str) -> bool:
    """Whether the header names something that a loss is split by, so that its rows are to be added."""
    return bool(_NAMES_A_PART.fullmatch(normalise_name(column)))


def marks_alternatives(column: str, layout: KnownLayout) -> bool:
    name = normalise_name(column)
    return bool(_ALTERNATIVE.fullmatch(name)) or name in map(normalise_name, layout.alternatives)


def is_statistic(column: str, layout: KnownLayout) -> bool:
    return normalise_name(column) in map(normalise_name, layout.statistics)


def _has_sample_types(table: Table, layout: KnownLayout) -> bool:
    """Anyone may have a column named type, but only ktools' has just 1 and 2."""
    column = table.find(layout.roles.get("SampleType", ""))
    return column is None or set(table.head().text(column).drop_nulls()) <= {"1", "2"}
