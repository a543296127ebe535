"""OED peril codes (CC0, from the Open Data Standards). A set of perils is a bit mask."""

import re
from collections.abc import Iterable

from graphfm.messages import InputError, suggest

GROUPS = {
    "QQ1": ("QEQ", "QFF", "QTS", "QSL", "QLS", "QLF"),
    "WW1": ("WTC", "WEC", "WSS"),
    "WW2": ("WTC", "WEC"),
    "OO1": ("ORF", "OSF"),
    "XX1": ("XSL", "XTD", "XHL", "XLT"),
    "ZZ1": ("ZSN", "ZIC", "ZFZ", "ZST"),
    "XZ1": ("XSL", "XTD", "XHL", "XLT", "ZSN", "ZIC", "ZFZ", "ZST"),
    "BB1": ("BBF", "BSK"),
    "MM1": ("MNT", "MTR"),
    "VV1": ("VVA", "VVE", "VVL"),
    "CC1": ("CSB", "CPD"),
    "GG1": ("XCH",),
    "PP1": ("PNF",),
}
PERILS = tuple(sorted({"BFR", "SBU", "SSD"}.union(*GROUPS.values())))
ALL = (1 << len(PERILS)) - 1
_MASKS = {peril: 1 << n for n, peril in enumerate(PERILS)}
_MASKS |= {group: sum(_MASKS[peril] for peril in members) for group, members in GROUPS.items()} | {"AA1": ALL}


def parse_perils(text: str) -> int:
    mask = 0
    for code in re.findall(r"[^;,\s]+", text.upper()) or [text]:
        if code not in _MASKS:
            raise InputError(f"The peril {code!r} is unknown. {suggest(code, _MASKS)}")
        mask |= _MASKS[code]
    return mask


def perils_in(mask: int) -> list[str]:
    return [peril for peril in PERILS if _MASKS[peril] & mask]


def peril_classes(modelled: int, masks: Iterable[int]) -> list[int]:
    """Splits the modelled perils into sets that none of `masks` tells apart, so that each set needs one item."""
    classes = [modelled]
    for mask in masks:
        classes = [part for whole in classes for part in (whole & mask, whole & ~mask) if part]
    return sorted(classes, key=lambda mask: mask & -mask)  # By the first peril of each.
