"""OED portfolios drawn at random, and the totals that their exported files give."""

from pathlib import Path

import polars as pl
from hypothesis import strategies as st
from support import stream, unstream


def some(**choices):
    return st.fixed_dictionaries({}, optional={field: st.sampled_from(values) for field, values in choices.items()})


@st.composite
def portfolios(draw):
    location = some(
        ContentsTIV=[300],
        LocDed1Building=[10, 80],
        LocLimit6All=[150, 400],
        LocMinDed6All=[30],
        CondTag=["7", "8"],
        LocPerilsCovered=["WTC"],
    )
    policy = some(
        PolDed6All=[20], PolMaxDed6All=[25], PolLimit5PD=[300], LayerAttachment=[50], LayerLimit=[200], PolPeril=["WTC"]
    )
    treaty = some(
        RiskLimit=[40], RiskAttachment=[10], OccLimit=[90], PlacedPercent=[0.9], InuringPriority=[2], ReinsPeril=["WSS"]
    )
    locations, accounts = [], []
    for account in ("1", "2")[: draw(st.integers(1, 2))]:
        own = draw(st.lists(location, min_size=1, max_size=3))
        locations += [row | {"AccNumber": account, "LocNumber": n, "BuildingTIV": 1000} for n, row in enumerate(own)]
        shared = draw(some(AccDed6All=[15], CondLimit6All=[120])) | {"AccNumber": account, "CondTag": "7"}
        layers = draw(st.lists(policy, min_size=1, max_size=2))
        accounts += [row | shared | {"PolNumber": n, "LayerParticipation": 0.4} for n, row in enumerate(layers)]
    levels = st.sampled_from(["LOC", "POL", "ACC"])
    treaties = [
        row | {"ReinsType": "PR", "RiskLevel": draw(levels), "CededPercent": 0.3}
        for row in draw(st.lists(treaty, min_size=1, max_size=3))
    ]
    scopes = [
        {"ReinsNumber": n, "PortNumber": "P"} | draw(some(AccNumber=["1"], PolNumber=[0]))
        for n in range(1, len(treaties) + 1)
    ]
    return locations, accounts, treaties, scopes


def net_through_export(cli, folder, perils):
    """Total gross and net of the exported files, at 30% damage split evenly over each coverage's items."""
    assert cli("oed", "export", folder, "fm", "--perils", perils).code == 0
    items = pl.read_csv("fm/item_map.csv").select("item_id", 0.3 * pl.col("tiv") / pl.len().over("coverage_id"))
    Path("0.bin").write_bytes(stream({(1, item): {1: loss} for item, loss in items.rows()}))
    totals = []
    for n, group in enumerate([Path("fm"), *sorted(Path("fm").glob("RI_*"))]):
        assert cli("fm", "-a2", "-p", group, "-i", f"{n}.bin", "-o", f"{n + 1}.bin", *["-n"] * (n > 0)).code == 0
        totals.append(sum(pairs.get(1, 0) for pairs in unstream(Path(f"{n + 1}.bin").read_bytes()).values()))
    return totals
