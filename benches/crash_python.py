"""Forks and crashes once for each seed, every time with other stacks in five threads. Run by ./workload."""

import _thread
import ctypes
import functools
import itertools
import operator
import os
import random
import select
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

Call = Callable[[], object]

# Calls between Python functions leave no native frames, so each of these goes through another part of the interpreter.
DETOURS: list[Callable[[Call], object]] = [
    lambda call: list(map(operator.call, [call])),
    lambda call: sorted([0], key=lambda _: id(call())),
    lambda call: max([0], key=lambda _: id(call())),
    lambda call: any(call() for _ in [0]),
    lambda call: tuple(filter(lambda _: call(), [0])),
    lambda call: next(iter(call, None)),
    lambda call: functools.reduce(lambda _, __: id(call()), [0, 0]),
    lambda call: functools.partial(call)(),
    lambda call: functools.cache(call)(),
    lambda call: set(itertools.starmap(call, [()])),
    lambda call: defaultdict[int, object](call)[0],
    lambda call: type("Lazy", (), {"value": property(lambda _: call())})().value,
    lambda call: type("Sum", (), {"__add__": lambda _, __: call()})() + 1,
    lambda call: repr(type("Shown", (), {"__repr__": lambda _: call()})()),
    lambda call: type("Built", (), {"__init__": lambda _: call()})(),
    lambda call: eval("call()"),
]


def wait_for_lock() -> None:
    lock = _thread.allocate_lock()
    lock.acquire()
    lock.acquire()


WAITS: list[Call] = [
    wait_for_lock,
    signal.pause,
    lambda: time.sleep(60),
    lambda: select.poll().poll(),
    lambda: os.read(os.pipe()[0], 1),
]

CRASHES: list[Call] = [
    os.abort,
    lambda: ctypes.string_at(8),
    lambda: ctypes.wstring_at(8),
    lambda: ctypes.memset(8, 0, 1),
    lambda: ctypes.memmove(8, b"text", 4),
    lambda: ctypes.c_int.from_address(8).value,
    lambda: ctypes.c_double.from_address(8).value,
    lambda: ctypes.cast(8, ctypes.py_object).value,
]


def behind_detours(call: Call, count: int, chance: random.Random) -> Call:
    for detour in chance.choices(DETOURS, k=count):
        call = functools.partial(detour, call)
    return call


def crash(seed: int) -> None:
    chance = random.Random(seed)
    arrived, announce = os.pipe()

    def wait_in(wait: Call) -> None:
        os.write(announce, b".")
        wait()

    for wait in chance.choices(WAITS, k=4):
        waiter = functools.partial(wait_in, wait)
        detours = chance.choice([0, 0, 1, 1, 2])
        _thread.start_new_thread(behind_detours(waiter, detours, chance), ())
        os.read(arrived, 1)
    time.sleep(0.002)
    behind_detours(chance.choice(CRASHES), chance.randint(0, 2), chance)()


def main(dumps: Path, seeds: list[int]) -> None:
    pending = Path(os.environ["CRASHPAD_DATABASE"], "pending")
    for seed in seeds:
        if os.fork() == 0:
            crash(seed)
            os._exit(1)
        os.wait()
        (dump,) = pending.glob("*.dmp")
        dump.rename(dumps / f"{seed:06}.dmp")


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(seed) for seed in sys.argv[2:]])
