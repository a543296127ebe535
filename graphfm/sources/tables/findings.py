"""What is made of a scan of a whole table: its samples, sign and currency."""

import math

import numpy as np

from graphfm import limits
from graphfm.messages import InputError, listed, note, warn
from graphfm.sources.layout import Layout
from graphfm.sources.options import ReadOptions
from graphfm.sources.tables.scan import Scan
from graphfm.sources.trials import Sampling


def resolve_currencies(name: str, scan: Scan, currency: str | None) -> frozenset[str]:
    if currency and scan.currencies - {currency.upper()}:
        raise InputError(f"{name}: --currency is {currency}, but rows are in {listed(scan.currencies)}. Leave it out.")
    return frozenset([currency.upper()] if currency else scan.currencies)


def resolve_sampling(name: str, scan: Scan, options: ReadOptions) -> Sampling:
    roles = scan.layout.roles
    if "SampleId" in roles:
        return _by_sample_id(name, scan, options)
    if "SampleType" in roles and scan.sample_types:
        column = roles["SampleType"]
        chosen = options.sample_type or min(scan.sample_types)
        if chosen not in scan.sample_types:
            raise InputError(f"{name}: no row has {column} {chosen}. Use --sample-type {min(scan.sample_types)}.")
        if options.sample_type is None and len(scan.sample_types) > 1:
            note(f"{name} has each event once for each {column}; type {chosen} is read. See --sample-type.")
        return Sampling(column, only=chosen)
    if options.sample_type:
        raise InputError(f"{name}: --sample-type is given, but the table has no samples. Leave it out.")
    return Sampling()


def _by_sample_id(name: str, scan: Scan, options: ReadOptions) -> Sampling:
    column = scan.layout.roles["SampleId"]
    samples = options.samples
    highest = max(scan.samples, default=1)
    if options.sample_type == 1 or (highest < 0 and not samples):
        if -1 not in scan.samples:
            raise InputError(f"{name}: no row has SampleId -1, the mean sample. Use a table that has it.")
        note(f"{name}: only the mean sample is read, which has SampleId -1.")
        return Sampling(column, only=-1)
    if not samples:
        note(f"no sample count is given, so the highest SampleId in {name} is used: {highest}. See --samples.")
    elif highest > 0 and scan.rows > 30 and (highest / samples) ** scan.rows < 1e-9:  # That is hardly by chance.
        warn(f"{name}: --samples is {samples}, but no row has a sample above {highest}. The rest count as no loss.")
    if min(scan.samples, default=1) < 0:
        say = warn if highest < 0 else note
        say(f"{name}: rows with a negative SampleId are statistics, not samples.")
    return Sampling(column, samples=samples or highest, has_mean=-1 in scan.samples)


def samples_in_trials(scan: Scan, periods: range) -> int:
    """A ledger that graphfm wrote has sample s of period p as trial (p - 1) * S + s, which shows S."""
    divisor = math.gcd(scan.sample_divisor, len(periods))
    if scan.last_sample == 1 or periods.start != 1:
        return 1
    counts = range(scan.last_sample, min(divisor, limits.STREAM_SAMPLES) + 1)
    return next((count for count in counts if divisor % count == 0), 1)


def has_positive_losses(name: str, layout: Layout, scan: Scan, loss_sign: str | None) -> bool:
    lowest, highest = scan.losses
    if loss_sign:
        return loss_sign == "positive"
    if "Loss" in layout.roles:
        if highest <= 0 and -np.inf < lowest < 0:
            raise InputError(
                f"{name}: {layout.roles['Loss']} should hold positive amounts, but none is above 0. "
                "Pass --loss-sign negative if they are losses, or --loss-sign positive if they are recoveries."
            )
        if scan.total < 0:
            warn(f"{name}: {layout.roles['Loss']} is mostly negative, which is read as recoveries. See --loss-sign.")
        elif lowest < 0:
            note(f"{name}: {layout.roles['Loss']} has negative amounts, which are read as recoveries.")
        return True
    if lowest >= 0 and highest > 0:
        warn(f"{name}: no Loss row is negative, so they are read as positive amounts. See --loss-sign.")
    elif scan.total > 0:
        warn(f"{name}: Loss rows are mostly positive, which is read as income. For losses, give --loss-sign positive.")
    return lowest >= 0
