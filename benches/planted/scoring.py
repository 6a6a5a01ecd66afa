"""Compares the buckets that stackhasher gives the reports with their true labels."""

import json
import os
import random
import subprocess
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from making import made
from manifest import Failure, programs


@dataclass
class Result:
    file: str
    bug: str
    language: str
    form: str
    build: str
    path: str
    bucket: str = ""
    signature: str = "(no bucket)"

    @property
    def cluster(self) -> str:
        """A report without a bucket stands alone."""
        return self.bucket or self.file


def analyze(
    binary: Path, out: Path, half: str | None, seed: int, system: bool
) -> list[Result]:
    results: list[Result] = []
    command = [str(binary.resolve()), "analyze", "--json"]
    for program in programs(half):
        labels = made(program, out)
        if labels is None:
            raise Failure(f"{program.key} is missing or stale in {out}: run `make`")
        results += [Result(**label) for label in labels]
        for part in ["symbols", "system"] if system else ["symbols"]:
            command += ["--symbols", f"{part}/{program.key}"]
    random.Random(seed).shuffle(results)
    command += [result.file for result in results]
    env = {k: v for k, v in os.environ.items() if not k.startswith("STACKHASHER_")}
    try:
        done = subprocess.run(
            command, cwd=out, env=env, stdout=subprocess.PIPE, check=False
        )
    except OSError as error:
        raise Failure(f"cannot run {binary}: {error}") from error
    # Status 1 says that some report could not be read, which the score reflects.
    if done.returncode not in (0, 1) or not done.stdout:
        raise Failure(f"{binary} failed with status {done.returncode}")
    waiting = {result.file: result for result in results}
    for line in done.stdout.splitlines():
        crash = json.loads(line)
        result = waiting.pop(crash["source"], None)
        if result and crash.get("bucket"):
            result.bucket = crash["bucket"]["id"]
            result.signature = crash.get("signature") or crash["bucket"]["signature"]
    return results


def grouped(
    results: list[Result], key: Callable[[Result], str]
) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[key(result)].append(result)
    return dict(sorted(groups.items()))


def print_scores(results: list[Result]) -> None:
    """A language's row averages over its reports, within the buckets of all."""
    bugs = Counter(r.bug for r in results)
    clusters = Counter(r.cluster for r in results)
    both = Counter((r.bug, r.cluster) for r in results)
    print("         bugs  reports  precision  recall     F1  bucketed  exact bugs")
    rows = grouped(results, lambda r: r.language) | {"all": results}
    for name, part in rows.items():
        precision = fmean(both[r.bug, r.cluster] / clusters[r.cluster] for r in part)
        recall = fmean(both[r.bug, r.cluster] / bugs[r.bug] for r in part)
        f1 = 2 * precision * recall / (precision + recall)
        bucketed = fmean(bool(r.bucket) for r in part)
        exact = {
            r.bug
            for r in part
            if bugs[r.bug] == both[r.bug, r.cluster] == clusters[r.cluster]
        }
        print(
            f"{name:8} {len({r.bug for r in part}):4} {len(part):8} {precision:10.3f}"
            f" {recall:7.3f} {f1:6.3f} {bucketed:9.1%} {len(exact):11}"
        )


def kinds(results: list[Result]) -> str:
    forms = ",".join(sorted({r.form for r in results}))
    builds = ",".join(sorted({r.build for r in results}))
    paths = ",".join(sorted({r.path for r in results}))
    return f"[{forms}; {builds}; path {paths}]"


def print_details(results: list[Result]) -> None:
    print("\nMixed buckets")
    for members in grouped(results, lambda r: r.cluster).values():
        bugs = grouped(members, lambda r: r.bug)
        if len(bugs) > 1:
            print(f"  {members[0].bucket[:8]} {members[0].signature}")
            for bug, part in bugs.items():
                print(f"    {len(part):3} {bug} {kinds(part)}")
    print("\nScattered bugs")
    for bug, members in grouped(results, lambda r: r.bug).items():
        if len({r.cluster for r in members}) > 1:
            print(f"  {bug}")
            parts = grouped(members, lambda r: f"{r.bucket[:8]:8} {r.signature}")
            for title, part in sorted(parts.items(), key=lambda item: -len(item[1])):
                print(f"    {len(part):3} {title} {kinds(part)}")
