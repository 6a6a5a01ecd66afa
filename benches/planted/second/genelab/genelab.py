"""Answers questions about DNA samples, one command an argument."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor

from seqtools import analysis, native
from seqtools.samples import Freezer

log = logging.getLogger("genelab")


class Bench:
    def __init__(self) -> None:
        self.freezer = Freezer()

    def run(self, words: list[str]) -> None:
        log.info("running %s", words[0])
        getattr(self, f"do_{words[0]}")(*words[1:])

    def do_add(self, name: str, bases: str = "") -> None:
        self.freezer.put(name, bases)

    def do_derive(self, name: str, parent: str) -> None:
        self.freezer.parents[name] = parent

    def do_origin(self, name: str) -> None:
        print(self.freezer.origin(name))

    def do_gc(self, name: str) -> None:
        print(analysis.gc_content(self.freezer.get(name)))

    def do_reverse(self, name: str) -> None:
        print(analysis.reverse_complement(self.freezer.get(name)))

    def do_primer(self, name: str) -> None:
        print(analysis.primers(self.freezer.get(name)))

    def do_tail(self, name: str, motif: str) -> None:
        print(native.tail_length(self.freezer.get(name), motif))

    def do_report(self, name: str) -> None:
        print(self.freezer.origin(name), analysis.summary(self.freezer.get(name)))

    def do_pool(self, *words: str) -> None:
        with ThreadPoolExecutor(2, thread_name_prefix="assay") as pool:
            pool.submit(self.run, list(words)).result()


def main() -> None:
    logging.basicConfig(level=logging.INFO)
    bench = Bench()
    for line in sys.argv[1:]:
        bench.run(line.split())


if __name__ == "__main__":
    main()
