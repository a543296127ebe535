"""docs/reference/wordings.md in plain Python, one event after another. It shares nothing with the engine.

Times are days from 1 January 2026. An event is its day and its loss by peril. Contracts name only earlier ones.
"""

from collections import defaultdict
from datetime import date
from fractions import Fraction

UNLIMITED = Fraction(10**30)


def day_of(text):
    return (date.fromisoformat(text) - date(2026, 1, 1)).days


def amount(contract, field, default=UNLIMITED):
    return Fraction(str(contract[field])) if contract.get(field) is not None else default


class Year:
    """What is left of one contract's annual terms."""

    def __init__(self, contract, is_first):
        self.paid = amount(contract, "already_paid_value", 0) * is_first
        self.limit, self.rates = amount(contract, "limit_value"), contract.get("reinstatements", [])
        self.deductible = 0 if self.paid else amount(contract, "aggregate_attachment_value", 0)
        self.own_limit = amount(contract, "aggregate_limit_value")
        most = self.limit * (1 + len(self.rates)) if contract["_schema"] == "CatXL_1.0" else UNLIMITED
        self.left = max(min(most, self.own_limit) - self.paid, 0)
        self.sublimits = [amount(each, "aggregate_limit_value") for each in contract.get("sublimits", [])]
        self.count = 0

    def reinstate(self, loss):
        """As a fraction of the premium."""
        before, self.paid, due = self.paid, self.paid + loss, 0
        for number, each in enumerate(self.rates):
            end = min((number + 1) * self.limit, self.own_limit - self.limit, self.paid)
            due += max(end - max(number * self.limit, before), 0) / self.limit * amount(each, "premium_value")
        return due


def claim(contract, year, by_peril, drop):
    """What it asks after its own terms, and what its annual limits cut."""
    total = sum(by_peril.values())
    loss = min(max(total - max(amount(contract, "attachment_value", 0) - drop, 0), 0), year.limit)
    year.count += loss > 0
    loss *= year.count >= contract.get("nth", 1)
    parts = {peril: loss * Fraction(own, total) for peril, own in by_peril.items()}
    for number, sublimit in enumerate(contract.get("sublimits", [])):
        if (peril := sublimit["where"].split("'")[1]) in parts:
            parts[peril] = min(parts[peril], amount(sublimit, "limit_value"), year.sublimits[number])
            year.sublimits[number] -= parts[peril]
    loss = sum(parts.values())
    retained = min(loss, year.deductible)
    year.deductible -= retained
    asked = min(loss - retained, year.left)
    year.left -= asked
    return asked, loss - retained - asked


def run(contracts, events, is_circle):
    """For each contract and event, its loss and reinstatement premium at 100%. All have one period."""
    start, end = (day_of(contracts[0][field]) for field in ("inception_date", "expiration_date"))
    elapsed = {day: (day - start) % 365 if is_circle else day - start for day, _ in events}
    is_yearly, results = contracts[0].get("reset"), defaultdict(dict)
    years, groups = {}, {}
    term = {c["id"]: max(amount(c, "term_limit_value") - amount(c, "already_paid_value", 0), 0) for c in contracts}
    for day, by_peril in sorted(events, key=lambda event: elapsed[event[0]]):
        if not 0 <= elapsed[day] < end - start:
            continue
        number, length = (elapsed[day] // 365, 365) if is_yearly else (0, end - start)
        asked, cut, premium = {}, {None: 0}, {}
        for contract in contracts:
            name, below = contract["id"], contract.get("cascades_from")
            year = years.setdefault((name, number), Year(contract, number == 0))
            if "protects" not in contract:
                loss, own_cut = claim(contract, year, by_peril, cut[below])
                asked[name], cut[name] = min(loss, term[name]), own_cut + cut[below]
                term[name] -= asked[name]
        for group in {contract.get("limit_group") for contract in contracts} - {None}:
            members = [contract for contract in contracts if contract.get("limit_group") == group]
            used = sum(amount(each, "already_paid_value", 0) for each in members) * (number == 0)
            left = groups.get((group, number), max(amount(members[0], "group_limit_value") - used, 0))
            wanted = sum(asked[each["id"]] for each in members)
            groups[group, number] = max(left - wanted, 0)
            asked |= {each["id"]: asked[each["id"]] * left / wanted for each in members if wanted > left}
        for contract in contracts:
            name, year = contract["id"], years[contract["id"], number]
            if "protects" in contract:
                asked[name] = min(premium[contract["protects"]], year.limit - year.paid)
            premium[name] = year.reinstate(asked[name]) * amount(contract, "premium_value", 0)
            if contract.get("reinstatement_basis") == "amount_and_time":
                premium[name] *= 1 - Fraction(elapsed[day] % length, length)
            results[name][day] = asked[name], premium[name]
    return results
