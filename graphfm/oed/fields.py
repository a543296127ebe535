"""The OED fields that graphfm applies. The others that matter are in `unapplied.py`."""

from typing import Any, NamedTuple

COVERAGES = ("1Building", "2Other", "3Contents", "4BI", "5PD", "6All")
TIVS = ("BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV")
STEP_COVERAGES = ("Building", "Contents", "BuildingContents")
RISK_LEVELS = ("LOC", "LGR", "POL", "ACC", "SEL")
"""In inuring order. SEL is no risk level: the whole scope."""
SCOPE_FILTERS = (
    *("PortNumber", "AccNumber", "PolNumber", "LocNumber", "LocGroup"),
    *("CedantName", "ProducerName", "LOB", "CountryCode", "ReinsTag"),
)
YES, NO = ("y", "yes", "true"), ("n", "no", "false")


class OedField(NamedTuple):
    kind: str
    """text, code (text in capitals), perils, date, amount, share, whole, or flag (1 or 0, yes or no)."""
    default: Any = None
    required: bool = False
    choices: tuple[Any, ...] = ()
    unsupported: tuple[Any, ...] = ()
    """Other codes that the standard allows."""


TEXT, CODE, PERILS, DATE = OedField("text"), OedField("code"), OedField("perils"), OedField("date")
AMOUNT, SHARE, KEY = OedField("amount", 0.0), OedField("share", 1.0), OedField("text", required=True)
FLAG = OedField("flag", 0, choices=(0, 1))
OLDER_NAMES = {
    "PortNumber": "PortfolioNumber",
    "AccNumber": "AccountNumber",
    "PolNumber": "PolicyNumber",
    "LocNumber": "LocationNumber",
    "PlacedPercent": "PlacementPercent",
    "OccAttachment": "OccurrenceAttachmentPoint",
    "RiskAttachment": "RiskAttachmentPoint",
}


def term_fields(prefix: str, coverages: tuple[str, ...] = COVERAGES) -> dict[str, OedField]:
    kinds = {
        **dict.fromkeys(("Ded", "MinDed", "MaxDed", "Limit"), AMOUNT),
        **dict.fromkeys(("DedType", "LimitType"), OedField("whole", 0, choices=(0, 1, 2))),
        "DedCode": OedField("whole", 0, choices=tuple(range(7))),
        "LimitCode": OedField("whole", 0, choices=(0, 1)),
    }
    return {f"{prefix}{name}{coverage}": field for coverage in coverages for name, field in kinds.items()}


STEP_FIELDS = {
    "StepTriggerType": OedField("whole", 0, choices=(0, 1, 2, 3, 5), unsupported=(4,)),
    "StepNumber": OedField("whole", 0),
    "TriggerType": OedField("whole", 0, choices=(0, 2), unsupported=(1,)),
    "PayOutType": OedField("whole", 0, choices=(0, 1, 2, 3), unsupported=(4,)),
    **dict.fromkeys(("ExtraExpenseFactor", "ExtraExpenseLimit", "DebrisRemovalFactor"), AMOUNT),
    **{
        pattern.format(coverage): AMOUNT
        for coverage in STEP_COVERAGES
        for pattern in ("Trigger{}Start", "Trigger{}End", "Deductible{}", "PayOut{}Start", "PayOutLimit{}")
    },
}
LAYER_FIELDS = {
    **dict.fromkeys(("LayerAttachment", "LayerLimit", "LayerAggAttachment", "LayerAggLimit"), AMOUNT),
    "LayerParticipation": SHARE,
}
LOCATION = {
    "PortNumber": TEXT,
    "AccNumber": KEY,
    "LocNumber": KEY,
    **dict.fromkeys(TIVS, AMOUNT),
    **dict.fromkeys(("LocPerilsCovered", "LocPeril"), PERILS),
    **dict.fromkeys(("LocCurrency", "CountryCode"), CODE),
    **dict.fromkeys(("LocGroup", "ReinsTag", "CondTag", "CondNumber"), TEXT),
    "CondPriority": OedField("whole"),
    "LocParticipation": SHARE,
    "NumberOfBuildings": OedField("whole", 1),
    "IsAggregate": FLAG,
    "BIWaitingPeriod": AMOUNT,
    "BIPOI": OedField("amount", 365.0),
    **term_fields("Loc"),
}
ACCOUNT = {
    "PortNumber": TEXT,
    "AccNumber": KEY,
    "PolNumber": KEY,
    "LayerNumber": OedField("whole", 1),
    **dict.fromkeys(("PolPerilsCovered", "PolPeril", "CondPeril", "AccPeril"), PERILS),
    "AccCurrency": CODE,
    **dict.fromkeys(("CedantName", "ProducerName", "LOB", "ReinsTag", "CondTag", "CondNumber"), TEXT),
    "CondPriority": OedField("whole"),
    "CondClass": FLAG,
    "AccParticipation": SHARE,
    **LAYER_FIELDS,
    **term_fields("Cond"),
    **term_fields("Pol"),
    **term_fields("Acc"),
    **STEP_FIELDS,
}
RI_INFO = {
    "ReinsNumber": KEY,
    "ReinsLayerNumber": OedField("whole"),
    "ReinsType": OedField("code", required=True, choices=("FAC", "QS", "SS", "PR", "CXL", "AXL")),
    "InuringPriority": OedField("whole", 1),
    "RiskLevel": OedField("code", choices=RISK_LEVELS),
    "ReinsPeril": PERILS,
    "ReinsCurrency": CODE,
    **dict.fromkeys(("CededPercent", "PlacedPercent"), SHARE),
    **dict.fromkeys(("RiskAttachment", "RiskLimit", "OccAttachment", "OccLimit", "AggAttachment", "AggLimit"), AMOUNT),
    **dict.fromkeys(("OccFranchiseDed", "OccReverseFranchise", "ReinsPremium"), AMOUNT),
    "Reinstatement": OedField("whole"),
    "ReinstatementCharge": TEXT,
    **dict.fromkeys(("ReinsInceptionDate", "ReinsExpiryDate"), DATE),
    "UseReinsDates": OedField("code", choices=("Y", "N")),
    "AttachmentBasis": OedField("code", "LO", choices=("LO", "RA")),
}
RI_SCOPE = {
    "ReinsNumber": KEY,
    **dict.fromkeys(SCOPE_FILTERS, TEXT),
    "CountryCode": CODE,
    "RiskLevel": RI_INFO["RiskLevel"],
    "CededPercent": OedField("share"),
}
FILES = {"location": LOCATION, "account": ACCOUNT, "ri_info": RI_INFO, "ri_scope": RI_SCOPE}
