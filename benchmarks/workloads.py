"""Seeded inputs for the benchmarks. Each is made once, under benchmarks/data."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

DATA = Path(__file__).parent / "data"
START, END = 1546300800, 1577836800
YEAR = {"inception_date": START, "expiration_date": END}
REGIONS = {"FL": 0.4, "TX": 0.2, "LA": 0.15, "NC": 0.15, "NY": 0.1}
PART_TRIALS = 100_000


def made(name: str, make: Callable[[Path], object]) -> Path:
    path, draft = DATA / name, DATA / f"draft-{name}"
    if not path.exists():
        DATA.mkdir(exist_ok=True)
        make(draft)
        draft.rename(path)
    return path


def written(name: str, text: str) -> Path:
    return made(name, lambda path: path.write_text(text))


def losses(first: int, trials: int) -> pl.DataFrame:
    """20 occurrences a trial and 5 rows an occurrence on average, in order. Some fall outside the year."""
    rng = np.random.default_rng(first)
    trial = np.arange(first, first + trials, dtype=np.int32).repeat(rng.poisson(20, trials))
    events = pl.DataFrame(
        {
            "Trial": trial,
            "Time": rng.integers(START - 1_500_000, END + 1_500_000, len(trial)).astype(float),
            "EventId": rng.integers(1, 500_000, len(trial)),
        }
    ).sort("Trial", "Time")
    size = 1 + rng.poisson(4, len(trial))
    mean = (rng.lognormal(7.5, 1.4, len(trial)) / size).repeat(size)
    region = pl.Series(list(REGIONS)).gather(rng.choice(len(REGIONS), len(mean), p=list(REGIONS.values())))
    rows = events[np.arange(len(trial)).repeat(size)]
    rows = rows.with_columns(Type=pl.lit("Loss"), Value=-mean * rng.gamma(2, 0.5, len(mean)), Region=region)
    return rows.select("Trial", "Time", "Type", "Value", "EventId", "Region")


def ledger() -> Path:
    """10 million rows in 100,000 trials."""
    return made("ledger.parquet", lambda path: losses(1, PART_TRIALS).write_parquet(path, compression="snappy"))


def long_ledger(parts: int, shuffled: bool) -> Path:
    """10 million rows for each part. Shuffled, every part has trials from the whole range."""

    def make(folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        for part in range(parts):
            rows = losses(1 + part * PART_TRIALS, PART_TRIALS)
            if shuffled:
                rows = rows.with_columns((pl.col("Trial") - 1) % PART_TRIALS * parts + part + 1)
                rows = rows.sample(fraction=1, shuffle=True, seed=part)
            rows.write_parquet(folder / f"{part:03}.parquet", compression="snappy")

    return made(f"ledger-{parts}-{'shuffled' if shuffled else 'ordered'}", make)


def unsorted_csv() -> Path:
    return made(
        "unsorted.csv", lambda path: pl.read_parquet(ledger()).sample(fraction=1, shuffle=True, seed=1).write_csv(path)
    )


def fhcf(rng: np.random.Generator) -> dict[str, object]:
    ranges = {
        "occurrence_attachment": (5, 60),
        "occurrence_limit": (10, 100),
        "aggregate_attachment": (0, 30),
        "aggregate_limit": (50, 200),
    }
    amounts = {f"{name}_value": 1000 * int(rng.integers(*bounds)) for name, bounds in ranges.items()}
    return {"_schema": "FHCF_1.0", **YEAR, **amounts, "premium_value": 3000, "share": int(rng.integers(5, 90)) / 100}


def book() -> Path:
    rng = np.random.default_rng(1)
    return made("book.json", lambda path: path.write_text(json.dumps([fhcf(rng) for _ in range(1000)], indent=1)))


def mixed_book() -> Path:
    """400 cat XLs with reinstatements, 200 aggregate covers, 300 cat XLs for one region and 100 under a quota share."""
    rng = np.random.default_rng(2)

    def cat() -> dict[str, object]:
        layer = {"attachment_value": int(rng.integers(5000, 60_000)), "limit_value": int(rng.integers(10_000, 100_000))}
        reinstatements = [{"premium_value": 1, "brokerage": 0.05}] * int(rng.integers(1, 3))
        return {
            "_schema": "CatXL_1.0",
            **YEAR,
            **layer,
            "premium_value": 3000,
            "brokerage": 0.1,
            "reinstatements": reinstatements,
        }

    def regional() -> dict[str, object]:
        where = {"_schema": "MetadataFilter_1.0", "expression": f"Region = '{rng.choice(list(REGIONS))}'"}
        return {"vertices": [where, cat()], "edges": [{"from": 0, "to": 1}]}

    def inured() -> dict[str, object]:
        share = {"_schema": "QuotaShare_1.0", **YEAR, "limit_value": 200_000, "share": int(rng.integers(1, 6)) / 10}
        return {"_schema": "Inuring_1.0", "stages": [[share], [cat()]]}

    kinds = [cat] * 4 + [lambda: fhcf(rng) | {"_schema": "AggXL_1.0"}] * 2 + [regional] * 3 + [inured]
    return made("mixed.json", lambda path: path.write_text(json.dumps([kind() for kind in kinds * 100], indent=1)))


def assumed(cedants: int) -> Path:
    """A folder with each cedant's loss table, all on one catalogue, and book.json: five cat XLs on each."""

    def make(folder: Path) -> None:
        rng, book = np.random.default_rng(1), []
        folder.mkdir(exist_ok=True)
        trial = np.arange(1, PART_TRIALS + 1, dtype=np.int32).repeat(rng.poisson(10, PART_TRIALS))
        catalogue = pl.DataFrame(
            {
                "Trial": trial,
                "Day": rng.integers(365_000, size=len(trial)) / 1000,
                "EventId": rng.integers(1, 500_000, len(trial)),
                "Loss": rng.lognormal(0, 1.5, len(trial)),
            }
        ).sort("Trial", "Day")
        zone = rng.integers(8, size=len(trial))
        for cedant in range(cedants):
            name, size = f"cedant{cedant:04}", round(rng.lognormal(14, 1), -3)
            exposed = np.isin(zone, rng.permutation(8)[: rng.integers(1, 4)])
            rows = catalogue.filter(exposed & (rng.random(len(zone)) < 0.7))
            rows = rows.with_columns((pl.col("Loss") * rng.gamma(4, size / 4, rows.height)).round(2))
            rows.write_parquet(folder / f"{name}.parquet", compression="snappy", row_group_size=1 << 20)
            book += [tower_layer(name, size, layer, int(rng.integers(2, 30)) / 100) for layer in range(5)]
        (folder / "book.json").write_text(json.dumps(book, indent=1))

    return made(f"assumed-{cedants}", make)


def deal() -> Path:
    """One more layer on the first of 200 cedants."""
    folder = assumed(200)
    terms = json.loads((folder / "book.json").read_text())[1] | {"id": "deal", "share": 0.3, "meta": {"Desk": "A"}}
    (folder / "deal.json").write_text(json.dumps(terms))
    return folder / "deal.json"


def renewal(with_deal: bool = False) -> Path:
    """That book on four desks, with a quota share of one and a catastrophe layer above the rest."""
    folder = assumed(200)
    book = json.loads((folder / "book.json").read_text())
    book = [terms | {"meta": {"Desk": "ABCD"[n // 5 % 4]}} for n, terms in enumerate(book)]
    share = {"_schema": "QuotaShare_1.0", "id": "share", **YEAR, "share": 0.2, "where": "Desk = 'A'"}
    layer = {"_schema": "CatXL_1.0", "id": "cat", **YEAR, "attachment_value": 4e8, "limit_value": 4e8}
    retro = [[share], [layer | {"premium_value": 1.6e7, "reinstatements": "1@100%"}]]
    path, book = folder / f"renewal{'-with-deal' * with_deal}.json", book + [json.loads(deal().read_text())] * with_deal
    path.write_text(json.dumps({"_schema": "Book_1.0", "contracts": book, "retro": retro}))
    return path


def next_renewal() -> Path:
    """A month later: some contracts have lapsed, some have other shares or terms, one is new, and the retro grew."""
    book, path = json.loads(renewal(with_deal=True).read_text()), assumed(200) / "next.json"
    book["contracts"] = book["contracts"][20:]
    for number, terms in enumerate(book["contracts"][:50]):
        terms["share" if number < 30 else "limit_value"] *= 1.2
    book["retro"][1][0]["limit_value"] = 5e8
    path.write_text(json.dumps(book))
    return path


def limits() -> Path:
    rows = ["aep_tvar,200,net,", "oep,200,net,Desk = 'A'", "result_tvar,100,net,", "limit,,net,", "premium,,,"]
    return written(
        "limits.csv", "Measure,Return period,Basis,Where,Maximum\n" + "".join(f"{row},20bn\n" for row in rows)
    )


def assumed_table() -> Path:
    """The same 200 cedants as a table, with four renewal dates, a tag and two stages of retro."""
    folder = assumed(200)
    book, n = pl.read_json(folder / "book.json"), pl.int_range(pl.len()) // 5
    month = pl.lit(pl.Series(["01", "04", "06", "07"])).gather(n % 4)
    inwards = book.drop("inception_date", "expiration_date").with_columns(
        **texts(reinstatements="1@100%"),
        Inception=pl.format("2019-{}-01", month),
        Expiry=pl.format("2020-{}-01", month),
        Desk=pl.lit(pl.Series(["US", "Europe", "Asia"])).gather(n % 3),
    )
    year = {"Inception": "2019-01-01", "Expiry": "2020-01-01"}
    retro = [
        {"_schema": "QuotaShare", "id": "US quota share", "share": 0.2, "Where": "Desk = 'US'", "Retro": 1, **year},
        {"_schema": "CatXL", "id": "cat", "attachment_value": 3e8, "limit_value": 3e8, "Retro": 2, **year},
    ]
    pl.concat([inwards, pl.DataFrame(retro)], how="diagonal_relaxed").write_csv(folder / "book.csv")
    return folder / "book.csv"


def assumed_wordings() -> Path:
    """The same 200 cedants with four renewal dates. A tenth of the towers cascade, and a tenth share a limit."""
    folder = assumed(200)
    book = json.loads((folder / "book.json").read_text())
    for number, layer in enumerate(book):
        tower, month = number // 5, ["01", "04", "06", "07"][number // 5 % 4]
        layer |= {"inception_date": f"2019-{month}-01", "expiration_date": f"2020-{month}-01"}
        if tower % 10 == 1 and number % 5:
            layer["cascades_from"] = book[number - 1]["id"]
        elif tower % 10 == 2:
            layer |= {"limit_group": tower, "group_limit_value": book[5 * tower + 3]["limit_value"]}
    (folder / "wordings.json").write_text(json.dumps(book))
    return folder / "wordings.json"


def event_book() -> Path:
    """20 event loss tables on one set of 50,000 events, of which ten happen in a year, each under five layers."""

    def make(folder: Path) -> None:
        rng, book, count = np.random.default_rng(1), [], 50_000
        folder.mkdir(exist_ok=True)
        events = pl.DataFrame({"Rate": rng.lognormal(0, 1, count), "Loss": rng.lognormal(0, 1.5, count)})
        events = events.select(EventId=pl.int_range(count) + 1, Rate=10 * pl.col("Rate") / pl.sum("Rate"), Loss="Loss")
        for cedant in range(20):
            rows, size = events.filter(rng.random(count) < 0.3), round(rng.lognormal(14, 1), -3)
            rows = rows.with_columns(pl.col("Loss") * rng.gamma(4, size / 4, rows.height))
            spans = {"StdDevI": (0.2, 0.8), "StdDevC": (0.2, 0.6), "ExpValue": (10, 200)}
            multiples = {name: pl.col("Loss") * rng.uniform(*span, rows.height) for name, span in spans.items()}
            rows.with_columns(**multiples).write_parquet(folder / f"{cedant}.parquet")
            amounts = [dict.fromkeys(("attachment_value", "limit_value"), size * 4 * 2**layer) for layer in range(5)]
            book += [{"_schema": "Layer_1.0", "losses": f"{cedant}.parquet", **each} for each in amounts]
        (folder / "book.json").write_text(json.dumps(book, indent=1))

    return made("events", make) / "book.json"


def claims() -> tuple[Path, Path]:
    """A tower of five cat XLs with a free reinstatement each, and a model of ten Lomax claims a year."""
    amounts = [dict.fromkeys(("attachment_value", "limit_value"), 10 * 2**layer) for layer in range(5)]
    book = [{"_schema": "CatXL_1.0", **YEAR, **each, "reinstatements": "1 free"} for each in amounts]
    line = {
        "id": "all",
        "count": {"kind": "poisson", "mean": 10},
        "severity": {"kind": "lomax", "scale": 10, "alpha": 2},
    }
    model = {"_schema": "LossModel_1.0", "lines": [line]}
    return written("claims-book.json", json.dumps(book)), written("claims.json", json.dumps(model))


def view() -> Path:
    rules = ["Where,Severity,Frequency", "EventId % 3 = 0,1.15,1.1", "EventId % 7 = 0,0.9,", ",1.05,"]
    return written("view.csv", "\n".join(rules))


def tower_layer(cedant: str, size: float, layer: int, share: float) -> dict[str, object]:
    amounts = {"attachment_value": size * 4 * 2**layer, "limit_value": size * 4 * 2**layer}
    return {
        "_schema": "CatXL_1.0",
        "id": f"{cedant}-{layer + 1}",
        "losses": f"{cedant}.parquet",
        **YEAR,
        **amounts,
        "premium_value": size * 1.5 / 1.6**layer,
        "brokerage": 0.1,
        "reinstatements": [{"premium_value": 1}],
        "share": share,
    }


def portfolio(locations: int, facultative: int = 0) -> Path:
    """Accounts of 20 locations and two layers, under a per-risk treaty, a quota share and a cat XL."""

    def make(folder: Path) -> None:
        rng, n = np.random.default_rng(1), pl.int_range(pl.len())
        folder.mkdir(exist_ok=True)
        tiv, by_tiv = pl.col("BuildingTIV"), pl.Series(rng.random(locations) < 0.4)
        sites = pl.DataFrame({"BuildingTIV": rng.lognormal(7, 1, locations).astype(int) * 1000 + 100_000}).with_columns(
            **texts(PortNumber="P1", CountryCode="US", LocCurrency="USD", LocPerilsCovered="WTC", LocPeril="WTC"),
            AccNumber=pl.format("A{}", n // 20),
            LocNumber=pl.format("L{}", n),
            OtherTIV=tiv // 10,
            ContentsTIV=tiv // 2,
            BITIV=tiv // 5,
            LocDedType1Building=by_tiv.cast(int) * 2,
            LocDed1Building=pl.when(by_tiv).then(0.02).otherwise(10_000),
            LocDedType3Contents=0,
            LocDed3Contents=5000,
            LocLimitType6All=0,
            LocLimit6All=tiv * 6 // 5,
            CondTag=pl.when(n % 20 < 6).then(pl.lit("coast")),
        )
        sites.write_csv(folder / "location.csv")
        policies(sites["AccNumber"].unique(maintain_order=True), rng).write_csv(folder / "account.csv")
        treaties = [("PR", "LOC", 1, 2e5, 5e5, 0, 0), ("QS", None, 0.3, 0, 0, 0, 0), ("CXL", None, 1, 0, 0, 5e6, 2e7)]
        treaties += [("FAC", "LOC", 1, 5e4, 2e5, 0, 0)] * facultative
        fields = ["ReinsType", "RiskLevel", "CededPercent", "RiskAttachment", "RiskLimit", "OccAttachment", "OccLimit"]
        info = pl.DataFrame(treaties, fields, orient="row", infer_schema_length=None).with_columns(
            **texts(ReinsPeril="WTC", ReinsCurrency="USD"),
            ReinsNumber=n + 1,
            ReinsLayerNumber=1,
            InuringPriority=pl.when(n < 3).then(n + 2).otherwise(1),
            PlacedPercent=0.9,
        )
        info.write_csv(folder / "ri_info.csv")
        risks = sites.sample(facultative, seed=1).select("PortNumber", "AccNumber", "LocNumber")
        scopes = pl.concat([pl.DataFrame({"PortNumber": ["P1"] * 3}), risks], how="diagonal")
        scopes.with_columns(ReinsNumber=n + 1).write_csv(folder / "ri_scope.csv")

    return made(f"portfolio-{locations}-{facultative}", make)


def policies(accounts: pl.Series, rng: np.random.Generator) -> pl.DataFrame:
    layers = {
        "LayerNumber": [1, 2],
        "LayerAttachment": [0, 2e6],
        "LayerLimit": [2e6, 8e6],
        "LayerParticipation": [0.5, 0.25],
    }
    least = pl.DataFrame({"AccNumber": accounts, "PolMinDed6All": 250_000 * (rng.random(len(accounts)) < 0.3)})
    return least.join(pl.DataFrame(layers, strict=False), how="cross").with_columns(
        **texts(
            PortNumber="P1", AccCurrency="USD", PolPerilsCovered="WTC", PolPeril="WTC", CondPeril="WTC", CondTag="coast"
        ),
        PolNumber=pl.format("{}-{}", "AccNumber", "LayerNumber"),
        PolDedType6All=0,
        PolDed6All=50_000 * (pl.col("PolMinDed6All") == 0),
        CondNumber=1,
        CondPriority=1,
        CondLimitType6All=0,
        CondLimit6All=1_500_000,
    )


def texts(**columns: str) -> dict[str, pl.Expr]:
    return {name: pl.lit(text) for name, text in columns.items()}


def write_stream(path: Path, tiv: np.ndarray, events: int, samples: int, hit: int) -> None:
    """Each event hits `hit` neighbouring items, whose ids count from 1. Three samples in ten have no loss."""
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        file.write(np.array([2 << 24 | 1, samples], "<i4").tobytes())
        for event in range(1, events + 1):
            item = rng.integers(len(tiv) - hit + 1) + np.arange(hit)
            value = tiv[item, None]
            drawn = value * rng.beta(0.6, 4, (hit, samples)) * (rng.random((hit, samples)) < 0.7)
            special = np.c_[value, np.full(hit, 0.7), value, drawn.std(axis=1), drawn.mean(axis=1)]
            amounts = np.c_[special, drawn].astype("<f4")
            first = np.broadcast_to(np.r_[event, -5:0, 1 : samples + 1, 0], (hit, samples + 7))
            second = np.c_[item + 1, amounts.view("<i4"), np.zeros(hit, int)]
            written = np.c_[np.ones((hit, 6), bool), amounts[:, 5:] > 0, np.ones(hit, bool)]
            file.write(np.stack([first, second], axis=2).astype("<i4")[written].tobytes())
