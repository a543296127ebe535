"""graphfm beside its peers. docs/speed.md has the method and the current figures.

python benchmarks/run.py [NAME...]
"""

import json
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import assumed_in_polars
import claims_in_numpy
import events_in_scipy
import in_polars
import numpy as np
import polars as pl
import shares_in_highs
import workloads
from corners import CORNERS, assumed_run
from measure import GRAPHFM, Run, agree, in_turns, peer, read_stream, timed

import graphfm as gf

TRIALS = workloads.PART_TRIALS
FHCF = Path(__file__).parent.parent / "examples" / "fhcf.json"


def versus(ours: Run, theirs: Run, name: str) -> str:
    return f"{theirs.seconds / ours.seconds:.1f} times {name}: {ours}, against {theirs}"


def one() -> str:
    """One FHCF allocated to 10 million rows, frame in and frame out."""
    rows, terms = pl.read_parquet(workloads.ledger()), dict(gf.load_model(FHCF).terms)
    ways = [lambda: gf.evaluate(terms, rows, trials=TRIALS).to_polars(), lambda: in_polars.allocated(rows, terms)]
    seconds: list[list[float]] = [[], []]
    for _ in range(10):
        results = []
        for way, own in zip(ways, seconds, strict=True):
            began = time.perf_counter()
            results.append(way())
            own.append(time.perf_counter() - began)
    sums = (out.filter(Type="Loss").group_by(*in_polars.KEY, "Region").agg(pl.col("Value").sum()) for out in results)
    both = next(sums).join(next(sums), on=[*in_polars.KEY, "Region"], how="full").fill_null(0)
    np.testing.assert_allclose(both["Value"], both["Value_right"], rtol=1e-9, atol=1e-9)
    ours, theirs = (statistics.median(own[1:]) for own in seconds)
    return f"{theirs / ours:.1f} times polars: {ours:.2f} s, against {theirs:.2f} s"


def against_polars(model: Path, ledger: Path) -> str:
    command = [*GRAPHFM, "run", model, ledger, "--trials", TRIALS, "--json"]
    timed(*command)
    ours, theirs = in_turns(command, [sys.executable, in_polars.__file__, model, ledger, TRIALS])
    agree(sum(result["mean"]["Loss"] for result in json.loads(ours.output)["results"]), float(theirs.output), 1e-9)
    return versus(ours, theirs, "polars")


def book() -> str:
    """1,000 FHCFs on those rows, whole process."""
    return against_polars(workloads.book(), workloads.ledger())


def mixed() -> str:
    """A mixed book of 1,000, whole process."""
    return against_polars(workloads.mixed_book(), workloads.ledger())


def csv() -> str:
    """One FHCF on the same rows as shuffled CSV, whole process."""
    model = workloads.made("one.json", lambda path: path.write_text(json.dumps(gf.load_model(FHCF).terms)))
    return against_polars(model, workloads.unsorted_csv())


def assumed() -> str:
    """1,000 cat XLs on 200 cedants' own loss tables, whole process."""
    command = assumed_run(200)
    timed(*command)
    ours, theirs = in_turns(command, [sys.executable, assumed_in_polars.__file__, command[-4], TRIALS])
    found, expected = json.loads(ours.output), json.loads(theirs.output)
    for result in found["results"]:
        figures = -result["mean"]["Loss"], result["tail"][0]["aep"], result["tail"][0]["contribution"]
        np.testing.assert_allclose(figures, expected["contracts"][result["id"]], rtol=1e-9, atol=1e-3)
    for name in ("oep", "aep"):
        agree(found["book"]["tail"][0][name], expected[name], 1e-9)
    return versus(ours, theirs, "polars")


def retro() -> str:
    """That book as a table, with four renewal dates, figures by a tag and two stages of retro."""
    command = [*GRAPHFM, "run", workloads.assumed_table(), "--trials", TRIALS, "--by", "Desk", "--json"]
    timed(*command)
    full, plain = in_turns(command, assumed_run(200))
    agree(*(json.loads(run.output)["book"]["tail"][0]["aep_tvar"] for run in (full, plain)), 1e-9)
    return f"{full.seconds / plain.seconds:.2f} times the plain book's time: {full}, against {plain}"


def wordings() -> str:
    """That book with four renewal dates, a tenth of its towers cascading and a tenth in limit groups."""
    command = [*GRAPHFM, "run", workloads.assumed_wordings(), "--trials", TRIALS, "--json"]
    timed(*command)
    worded, plain = in_turns(command, assumed_run(200))
    agree(*(json.loads(run.output)["results"][15]["mean"]["Loss"] for run in (worded, plain)), 1e-9)
    return f"{worded.seconds / plain.seconds:.2f} times the plain book's time: {worded}, against {plain}"


def rollup() -> str:
    """Saving that book with its retro, and its figures from the roll-up and from a Result that has kept them."""
    plain = [*GRAPHFM, "run", workloads.assumed_table(), "--trials", TRIALS, "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "rollup"
        save, ask = [*plain, "--save", folder], [*GRAPHFM, "metrics", folder, "--json"]
        timed(*save), timed(*ask)
        ran, kept, asked = in_turns(plain, save, ask)
    agree(*(json.loads(run.output)["net"]["tail"][0]["aep_tvar"] for run in (asked, ran)), 1e-12)
    result = gf.evaluate(workloads.assumed_table(), trials=TRIALS)
    result.metrics()
    began = time.perf_counter()
    result.metrics([50, 200])
    again = time.perf_counter() - began
    return (
        f"of the plain run's {ran}: saving {kept.seconds / ran.seconds:.2f} times, {kept}; "
        f"metrics {asked.seconds / ran.seconds:.2f} times, {asked}; "
        f"a second metrics() {again / ran.seconds:.2f} times, {again:.2f} s"
    )


def against() -> str:
    """One deal against the roll-up of that book, net of its retro."""
    before, after = workloads.renewal(), workloads.renewal(with_deal=True)
    command = [*GRAPHFM, "run", workloads.deal(), "--trials", TRIALS, "--against", saved(before), "--json"]
    timed(*command)
    deal, book = in_turns(command, [*GRAPHFM, "run", after, "--trials", TRIALS, "--json"])
    kept, losses = gf.read_rollup(saved(before)), gf.evaluate(workloads.deal(), trials=TRIALS)
    change = json.loads(book.output)["net"]["tail"][0]["aep_tvar"] - kept.metrics().net.tail[0].aep_tvar
    agree(json.loads(deal.output)["results"][0]["net_marginal"][0]["aep_tvar"], change, 1e-6)
    losses.metrics(against=kept)
    began = time.perf_counter()
    gf.evaluate(workloads.deal(), trials=TRIALS).metrics(against=kept)
    live = time.perf_counter() - began
    return f"{deal.seconds / book.seconds:.2f} times the book's time: {deal}, against {book}; live, {live:.2f} s"


def saved(book: Path) -> Path:
    run = [*GRAPHFM, "run", book, "--trials", TRIALS, "--save"]
    return workloads.made(f"rollup-{book.stem}", lambda path: timed(*run, path))


def questions() -> str:
    """The largest events, five limits and a bridge, each from roll-ups of that book."""
    book, later = workloads.renewal(), workloads.next_renewal()
    commands = {
        "events": [*GRAPHFM, "events", saved(book)],
        "limits": [*GRAPHFM, "metrics", saved(book), "--limits", workloads.limits()],
        "compare": [*GRAPHFM, "compare", saved(book), saved(later)],
    }
    ran, *asked = in_turns([*GRAPHFM, "run", book, "--trials", TRIALS], *commands.values())
    each = (f"{name} {run.seconds / ran.seconds:.2f} times, {run}" for name, run in zip(commands, asked, strict=True))
    return f"of the run's {ran}: {'; '.join(each)}"


def shares() -> str:
    """The assumed book's best shares at 40% of its TVaR, from its loss files; and a frontier from its roll-up."""
    book = workloads.assumed(200) / "book.json"
    maximum = 0.4 * gf.read_rollup(saved(book)).metrics([100]).book.tail[0].aep_tvar
    limit = ["--limit", f"aep_tvar@100={maximum}", "--json"]
    command = [*GRAPHFM, "optimise", book, "--trials", TRIALS, *limit]
    timed(*command)
    frontier = [*GRAPHFM, "optimise", saved(book), *limit, "--frontier", 20]
    ours, theirs, points = in_turns(
        command, [sys.executable, shares_in_highs.__file__, book, TRIALS, maximum], frontier, rounds=3
    )
    agree(json.loads(ours.output)["after"]["net_result"], float(theirs.output), 1e-5)
    return f"{versus(ours, theirs, 'HiGHS')}; a frontier of 20 points: {points}"


def sweep() -> str:
    """400 alternatives of that deal."""
    command = [*GRAPHFM, "run", workloads.deal(), "--trials", TRIALS, "--json"]
    terms, varied = json.loads(workloads.deal().read_text()), []
    for field in ("attachment_value", "limit_value"):
        varied += ["--vary", f"{field}=" + ",".join(str(terms[field] * n / 10) for n in range(1, 21))]
    timed(*command, *varied)
    many, single = in_turns([*command, *varied], command)
    same = json.loads(many.output)["results"][9 * 20 + 9]
    agree(same["pure_premium"], json.loads(single.output)["results"][0]["pure_premium"], 1e-9)
    return f"{many.seconds / single.seconds:.2f} times the time of one: {many}, against {single}"


def events() -> str:
    """Towers on 20 event loss tables, whole process. The peer has other random numbers."""
    lines = []
    for trials, rounds in [(TRIALS, 5), (10 * TRIALS, 1)]:
        command = [*GRAPHFM, "run", workloads.event_book(), "--trials", trials, "--json"]
        timed(*command[:-2], 1000)
        peer_command = [sys.executable, events_in_scipy.__file__, workloads.event_book(), trials]
        ours, theirs = in_turns(command, peer_command, rounds=rounds)
        book, expected = json.loads(ours.output)["book"], float(theirs.output)
        agree(-book["mean"]["Loss"], expected, 6 * book["standard_error"] / expected)
        lines.append(f"{trials:,} trials: {versus(ours, theirs, 'scipy')}")
    return "\n  ".join(lines)


def claims() -> str:
    """A tower on five million years of a loss model, whole process. The peer has other random numbers."""
    files, trials = workloads.claims(), 5_000_000
    command = [*GRAPHFM, "run", *files, "--json", "--trials"]
    timed(*command, trials)
    ours, theirs = in_turns([*command, trials], [sys.executable, claims_in_numpy.__file__, *files, trials])
    for found, expected in zip(json.loads(ours.output)["results"], json.loads(theirs.output), strict=True):
        agree(-found["mean"]["Loss"], expected["mean"], 6 * found["standard_error"] / expected["mean"])
    return f"{versus(ours, theirs, 'numpy')}; ten times the trials: {timed(*command, 10 * trials)}"


def view() -> str:
    """The assumed book under a view of three rules, one of which adds events."""
    command = [*assumed_run(200), "--view", workloads.view()]
    timed(*command)
    viewed, plain = in_turns(command, assumed_run(200))
    return f"{viewed.seconds / plain.seconds:.2f} times the plain book's time: {viewed}, against {plain}"


def cedants() -> str:
    """How that book's cost grows with its cedants."""
    few, many, most = in_turns(*map(assumed_run, (20, 200, 1000)), rounds=3)
    growth = (
        f"{many.seconds / few.seconds:.1f} times the time and {many.megabytes / few.megabytes:.2f} times the memory"
    )
    return f"20: {few}; 200: {many}, which is {growth}; 1,000: {most}"


def exposure_run(folder: Path) -> list[object]:
    return [peer("oasislmf"), "exposure", "run", "-s", folder, "-o", "port", "-l", 0.3, "--model-perils-covered", "WTC"]


def oed_run(folder: Path) -> list[object]:
    return [*GRAPHFM, "oed", "run", folder, "--loss-factor", 0.3, "--perils", "WTC", "--json"]


def oasis_run() -> tuple[Path, list[Path]]:
    """The peer's files for the portfolio, and ground-up streams of 10, 500 and 2,000 events on its items."""
    command = exposure_run(workloads.portfolio(20_000))
    run = workloads.made("oasis", lambda path: timed(*command, "-r", path, "--intermediary-csv", "true"))
    tiv = (
        pl.read_csv(run / "items.csv").join(pl.read_csv(run / "coverages.csv"), on="coverage_id").sort("item_id")["tiv"]
    )
    return run, [
        workloads.made(
            f"gul-{events}.bin",
            lambda path, events=events: workloads.write_stream(path, tiv.to_numpy(), events, 10, 8000),
        )
        for events in (10, 500, 2000)
    ]


def stream() -> str:
    """A loss stream of 500 events, 8,000 items each and 10 samples, under allocation rule 2, whole process."""
    run, (short, full, long) = oasis_run()
    programs = [[*program, "-a", 2, "-p", run / "output"] for program in ([*GRAPHFM, "fm"], [peer("fmpy")])]
    timed(*programs[1], "--create-financial-structure-files")
    with tempfile.TemporaryDirectory() as folder:
        for n, program in enumerate(programs):
            timed(*program, "-i", short, "-o", f"{folder}/{n}.bin")
        both = read_stream(Path(folder, "0.bin")).join(
            read_stream(Path(folder, "1.bin")), on=["event", "output", "sample"], how="full"
        )
    np.testing.assert_allclose(both["loss"].fill_null(0), both["loss_right"].fill_null(0), rtol=1e-4, atol=0.5)
    ours, theirs = in_turns(*([*program, "-i", full, "-o", "/dev/null"] for program in programs))
    return f"{versus(ours, theirs, 'fmpy')}; 2,000 events: {timed(*programs[0], '-i', long, '-o', '/dev/null')}"


def annual() -> str:
    """That stream through its OED portfolio, with an annual cap on the cat XL. Each period has two events."""
    (run, (_, source, _)), folder, event, cap = oasis_run(), workloads.portfolio(20_000), np.arange(500), 3e7
    with tempfile.TemporaryDirectory() as scratch:
        capped, timeline = Path(scratch, "capped.csv"), Path(scratch, "occurrence.csv")
        treaties = pl.read_csv(folder / "ri_info.csv")
        treaties.with_columns(AggLimit=cap * (pl.col("ReinsType") == "CXL")).write_csv(capped)
        pl.DataFrame({"EventId": event + 1, "Period": event // 2 + 1, "Day": event % 365}).write_csv(timeline)
        files = ["--ri-info", capped, "--items", run / "gul_summary_map.csv", "--timeline", timeline]
        command = [*GRAPHFM, "oed", "run", folder, source, *files, "--trials", 250, "--level", "treaty", "--json"]
        timed(*command)
        ran, plain = in_turns(command, [*GRAPHFM, "fm", "-a", 2, "-p", run / "output", "-i", source, "-o", "/dev/null"])
    agree(json.loads(ran.output)[2]["Ceded"], 0.9 * cap, 1e-9)  # Two such events always use it up.
    return f"{ran.seconds / plain.seconds:.1f} times graphfm fm: {ran}, against {plain}"


def portfolio() -> str:
    """20,000 locations and three treaties to net loss, whole process."""
    folder = workloads.portfolio(20_000)
    commands = oed_run(folder), exposure_run(folder)
    in_turns(*commands, rounds=1)
    ours, theirs = in_turns(*commands)
    row = next(line for line in theirs.output.splitlines() if line.startswith("| P1")).replace(",", "").split("|")
    for view, cell in zip(("Gross", "Net"), row[3:5], strict=True):
        agree(json.loads(ours.output)[0][view], float(cell), 1e-6)
    return versus(ours, theirs, "oasislmf")


def locations() -> str:
    """How a portfolio's cost grows with locations and with facultative contracts."""
    sizes = [(100_000, 0), (100_000, 10_000), (1_000_000, 0)]
    plain, facultative, million = in_turns(*(oed_run(workloads.portfolio(*size)) for size in sizes), rounds=1)
    return f"100,000: {plain}; with 10,000 facultative contracts: {facultative}; 1,000,000: {million}"


def one_fhcf(parts: int, shuffled: bool = False) -> list[object]:
    return [*GRAPHFM, "run", FHCF, workloads.long_ledger(parts, shuffled), "--trials", parts * TRIALS, "--json"]


def memory() -> str:
    """One FHCF with its rows written, on 10 and on 100 million rows."""
    lines = []
    for shuffled in (False, True):
        small, large = in_turns(*([*one_fhcf(parts, shuffled), "-o", "out.parquet"] for parts in (1, 10)), rounds=1)
        longer, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
        growth = f"{longer:.1f} times the time and {larger:.2f} times the memory"
        lines.append(f"{'shuffled' if shuffled else 'ordered'}: {growth}: {small}, then {large}")
    return "\n  ".join(lines)


def cluster() -> str:
    """One FHCF on 100 million rows: one thread, all threads and a local cluster."""
    runs = in_turns(*([*one_fhcf(10), *flags] for flags in (["--threads", 1], [], ["--scheduler", "local"])), rounds=1)
    if len({run.output for run in runs}) > 1:
        sys.exit("The figures differ.")
    return "identical figures in " + ", ".join(f"{run.seconds:.1f} s" for run in runs)


def hosts() -> str:
    """What crosses the client's link, and its CPU time, with three workers on hosts of their own. It needs root."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    import hosts as namespaces

    if not namespaces.can_be_built():
        return "skipped"
    with namespaces.hosts(3) as built, tempfile.TemporaryDirectory() as scratch:
        renewal = [*GRAPHFM, "run", workloads.renewal(), "--trials", TRIALS, "--json"]
        commands = {
            "one FHCF, 100,000 trials": one_fhcf(1),
            "a million trials": one_fhcf(10),
            "the renewal book, saved": [*renewal, "--save", f"{scratch}/rollup"],
        }
        lines = []
        for name, command in commands.items():
            remote = built.on_client(*command, "--scheduler", namespaces.SCHEDULER)
            timed(*remote)
            before, cpu = built.client_bytes(), os.times()
            ran = timed(*remote)
            seconds = sum(os.times()[2:4]) - sum(cpu[2:4])
            lines.append(f"{name}: {(built.client_bytes() - before) / 1e6:.0f} MB, {seconds:.1f} s of CPU, in {ran}")
            if json.loads(ran.output)["results"] != json.loads(timed(*command).output)["results"]:
                sys.exit("The figures differ.")
    return "\n  ".join(lines)


def cold() -> str:
    """The first run, with no kernel compiled, and the second."""
    examples = FHCF.parent
    commands = {
        "the demo": ["run", examples / "tower.json", examples / "losses.csv", "--trials", 1000, "--load", "sd=0.3"],
        "the OED example": ["oed", "run", examples / "oed"],
        "an event loss table": ["metrics", examples / "event_losses.csv", "--trials", TRIALS],
        "one FHCF on 10 million rows": ["run", FHCF, workloads.ledger(), "--trials", TRIALS],
        "the mixed book": ["run", workloads.mixed_book(), workloads.ledger(), "--trials", TRIALS],
    }
    lines = []
    for name, command in commands.items():
        with tempfile.TemporaryDirectory() as cache:
            first, second = (timed(*GRAPHFM, *command, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
        lines.append(f"{name}: {first:.1f} s, then {second:.1f} s")
    return "; ".join(lines)


BENCHMARKS = {
    each.__name__: each
    for each in (
        assumed,
        retro,
        wordings,
        rollup,
        cedants,
        against,
        questions,
        shares,
        sweep,
        events,
        claims,
        view,
        one,
        book,
        mixed,
        csv,
        stream,
        annual,
        portfolio,
        locations,
        memory,
        cluster,
        hosts,
        cold,
        *CORNERS,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for chosen in sys.argv[1:] or BENCHMARKS:
        print(f"{chosen}: {BENCHMARKS[chosen].__doc__}\n  {BENCHMARKS[chosen]()}", flush=True)
