"""Calculations on one sequence."""

from . import native

PAIRS = {"A": "T", "T": "A", "C": "G", "G": "C"}


def gc_content(bases: str) -> float:
    return sum(base in "GC" for base in bases) / len(bases)


def reverse_complement(bases: str) -> str:
    return "".join(PAIRS[base] for base in reversed(bases))


def primers(bases: str) -> list[tuple[str, float]]:
    ends = [bases[:6], reverse_complement(bases[-6:])]
    return [(end, gc_content(end)) for end in ends]


def summary(bases: str) -> str:
    ends = primers(bases)
    return f"{ends}, {native.tail_length(bases, 'ATG')} coding bases"
