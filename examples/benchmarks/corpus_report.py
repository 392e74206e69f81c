"""Run some models on a set of tables, and report each as a ratio to the first."""

import argparse

import numpy as np
from common import geometric_mean, print_row
from corpus_fits import BANDS, MODELS, PREPARATIONS, Name, evaluate
from joblib import Memory, Parallel, delayed
from tqdm import tqdm


def run(names, tables, cache, most_seconds):
    """Return, for each model, its results by the name of the table."""
    cached = Memory(cache, verbose=0).cache(evaluate)
    pairs = [(name, entry) for entry in tables for name in names]
    # Only the checkout can change between two runs.
    calls = (
        delayed(cached if "@" in name else evaluate)(name, entry, most_seconds)
        for name, entry in pairs
    )
    outcomes = Parallel(-1, return_as="generator", batch_size=1)(calls)
    bar = tqdm(outcomes, total=len(pairs), unit=" fits", disable=None)
    results = {name: {} for name in names}
    for result, (name, entry) in zip(bar, pairs):
        if result is not None:
            results[name][entry.name] = result
    return results


def report_ratios(measure, results, baseline):
    ratios = {
        table: getattr(result, measure) / getattr(baseline[table], measure)
        for table, result in results.items()
        if not (result.failure or baseline[table].failure)
    }
    values = np.array(list(ratios.values()))
    print_row(
        f"  {measure}",
        f"{geometric_mean(values):.3f}",
        f"{np.median(values):.3f}",
        np.sum(values > 1.05),
        np.sum(values > 1.1),
    )
    worst = sorted(ratios, key=ratios.get, reverse=True)[:5]
    print("    worst:", ", ".join(f"{table} {ratios[table]:.2f}" for table in worst))


def report(name, results, baseline, show_warnings):
    fitted = [result for result in results.values() if not result.failure]
    print(f"\n{name}: {len(fitted)} of {len(results)} tables fitted")
    for table, result in results.items():
        if result.failure:
            print(f"  FAILED on {table}: {result.failure}")
    if not fitted:
        return
    seconds = [result.seconds for result in fitted]
    print(f"  seconds: median {np.median(seconds):.2f}, longest {max(seconds):.1f}")
    covered = np.mean([result.covered for result in fitted], axis=0)
    shares = (f"{band:.0%} band {share:.3f}" for band, share in zip(BANDS, covered))
    print("  coverage:", ", ".join(shares))

    print(f"  tables with a warning: {sum(1 for r in fitted if r.warned)}")
    if show_warnings:
        for table, result in results.items():
            for text in result.warned:
                print(f"    {table}: {text}")

    if results is not baseline:
        print_row("  over the baseline", "geom. mean", "median", "> 1.05", "> 1.1")
        for measure in ("crps", "rmse", "seconds"):
            report_ratios(measure, results, baseline)


def make_parser(doc):
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("--models", nargs="+", default=["default", "stack"])
    parser.add_argument("--part", choices=["all", "design", "report"], default="all")
    parser.add_argument("--tables", nargs="+", help="names of the tables to run")
    parser.add_argument("--cache", help="folder that keeps the results of commits")
    parser.add_argument("--warnings", action="store_true", help="print each warning")
    parser.add_argument("--check", action="store_true", help="exit with 1 on a failure")
    return parser


def compare_models(parser, args, tables, most_seconds):
    """Do what the command line asks. A fit that takes more seconds has failed."""
    for name in map(Name.parse, args.models):
        if name.model not in MODELS:
            parser.error(f"unknown model {name.model}: use one of {', '.join(MODELS)}")
        if name.preparation not in ("", *PREPARATIONS):
            parser.error(f"after + comes one of {', '.join(PREPARATIONS)}")

    if args.part != "all":
        tables = [t for t in tables if t.for_design == (args.part == "design")]
    if args.tables:
        tables = [t for t in tables if t.name in args.tables]
    if not tables:
        parser.error("no table was chosen")

    results = run(args.models, tables, args.cache, most_seconds)
    baseline = results[args.models[0]]
    for name in args.models:
        report(name, results[name], baseline, args.warnings)
    failed = any(r.failure for each in results.values() for r in each.values())
    if args.check and failed:
        raise SystemExit(1)
