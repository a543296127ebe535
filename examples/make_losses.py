"""Writes the simulated losses that the examples run on: 1,000 trials each, from a fixed seed."""

import csv
import random
from pathlib import Path

HERE = Path(__file__).parent
rng = random.Random(1)


def events(rate):
    number = 0
    for trial in range(1, 1001):
        season = rng.expovariate(rate)
        while season < 1:
            number += 1
            yield trial, round(152 + 180 * season), number
            season += rng.expovariate(rate)


def write(name, header, rows):
    (HERE / name).parent.mkdir(exist_ok=True)
    with (HERE / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def regional_losses():
    for event in events(1.5):
        size = rng.lognormvariate(9, 1.1)
        for region in rng.sample(["FL", "TX", "LA"], rng.choice([1, 1, 2])):
            yield *event, region, round(size * rng.uniform(0.5, 1.5))


def location_losses():
    locations = list(csv.DictReader((HERE / "oed/location.csv").read_text().splitlines()))
    for event in events(0.3):
        damage = rng.betavariate(1, 5)
        for location in rng.sample(locations, rng.randint(1, 4)):
            keys = [location[name] for name in ("PortNumber", "AccNumber", "LocNumber")]
            for coverage in ("Building", "Contents"):
                yield (
                    *event,
                    *keys,
                    coverage,
                    "WTC",
                    round(int(location[f"{coverage}TIV"]) * damage * rng.uniform(0.5, 1)),
                )


write("losses.csv", "Trial,Day,EventId,Region,Loss", regional_losses())
write("location_losses.csv", "Trial,Day,EventId,PortNumber,AccNumber,LocNumber,Coverage,Peril,Loss", location_losses())

for region, rate, cedants in [("USD", 0.8, {"gulf": 4e6, "coast": 2e6}), ("EUR", 0.8, {"nord": 3e6, "alpina": 1.5e6})]:
    storms = [(trial, day, number, rng.lognormvariate(0, 1.2)) for trial, day, number in events(rate)]
    for cedant, size in cedants.items():
        # Hurricanes come in summer, and Europe's storms in winter.
        rows = (
            (trial, (day + 150 * (region == "EUR")) % 365 + 1, f"{region[:2]}{number}", region, round(loss, -3))
            for trial, day, number, severity in storms
            if (loss := int(severity * size * rng.uniform(0, 2))) > size / 2
        )
        write(f"book/{cedant}.csv", "Trial,DayOfYear,EventId,Currency,Loss", rows)


def event_losses():
    for number in range(1, 301):
        loss = round(rng.lognormvariate(15, 1.3), -3)
        deviations = (round(loss * rng.uniform(0.2, 0.6), -3) for _ in range(2))
        yield number, round(rng.uniform(0.0002, 0.008), 5), *map(int, (loss, *deviations, loss * rng.randint(10, 60)))


write("event_losses.csv", "EventId,Rate,PerspValue,StdDevI,StdDevC,ExpValue", event_losses())

# The files of a small Oasis run on the portfolio in oed/: 40 events, 2 samples and 100 periods.
sites = list(csv.DictReader((HERE / "oed/location.csv").read_text().splitlines()))
items = [
    (site["PortNumber"], site["AccNumber"], site["LocNumber"], "WTC", coverage, int(site[field]))
    for site in sites
    for coverage, field in [(1, "BuildingTIV"), (3, "ContentsTIV")]
]
damage = {event: rng.betavariate(1, 5) for event in range(1, 41)}
write(
    "oasis_run/gul_summary_map.csv",
    "item_id,PortNumber,AccNumber,LocNumber,peril_id,coverage_type_id,tiv",
    ((number, *item) for number, item in enumerate(items, 1)),
)
write(
    "oasis_run/gul.csv",
    "event_id,item_id,sidx,loss",
    (
        (event, number, sample, round(item[-1] * damage[event] * rng.random()))
        for event in damage
        for number, item in enumerate(items, 1)
        for sample in (1, 2)
    ),
)
write(
    "oasis_run/occurrence.csv",
    "event_id,period_no,occ_year,occ_month,occ_day",
    (
        (event, period, period, rng.randint(6, 11), rng.randint(1, 30))
        for event in damage
        for period in rng.sample(range(1, 101), 3)
    ),
)


def claims():
    for event in events(0.4):
        speed = round(rng.uniform(120, 240))
        for risk in rng.sample(range(1, 21), rng.randint(1, 3)):
            yield *event, speed, risk, 4000 * risk, round(4000 * risk * rng.betavariate(1, 6))


write("claims.csv", "Trial,Day,EventId,WindSpeed,Risk,SumInsured,Loss", claims())
