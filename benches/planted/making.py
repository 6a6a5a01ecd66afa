"""Builds the programs, makes them fail, and keeps what they leave behind."""

import json
import os
import random
import re
import resource
import shlex
import shutil
import signal
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from languages import Language, language_of, tool
from manifest import Bug, Failure, Program, programs

REPORTS_PER_BUG = 12
PATIENCE = 60
GDB = ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off"]
TENANTS = "acme borealis contoso dunmore eastgate fjordline globex hanseat initech kiwi"
WORDS = "amber birch cobalt delta ember fennel garnet harbor indigo juniper kelp lotus"
FOLDERS = "/srv/data /var/spool/in /mnt/share/exports /home/ops/tmp"


@dataclass(frozen=True)
class Case:
    path: int
    build: str
    form: str


def sample(bug: Bug, language: Language, dice: random.Random) -> list[Case]:
    """Picks combinations so that paths, builds and forms are each used evenly."""
    cases = [
        Case(path, build, form)
        for path in range(len(bug.paths))
        for build in bug.builds or language.builds
        for form in language.forms(bug, build)
    ]
    dice.shuffle(cases)
    chosen: list[Case] = []
    used: Counter[int | str] = Counter()
    for _ in range(REPORTS_PER_BUG):
        case = min(
            cases,
            key=lambda c: (
                chosen.count(c),
                used[c.path] + used[c.build] + used[c.form],
            ),
        )
        chosen.append(case)
        used.update([case.path, case.build, case.form])
    return chosen


def arguments(template: str, dice: random.Random) -> list[str]:
    tenant = dice.choice(TENANTS.split())
    word, other = dice.sample(WORDS.split(), 2)
    values = {
        "{tenant}": tenant,
        "{word}": word,
        "{other}": other,
        "{id}": str(dice.randrange(1000, 1_000_000)),
        "{n}": str(dice.randrange(2, 10)),
        "{hex}": f"{dice.getrandbits(48):012x}",
        "{path}": f"{dice.choice(FOLDERS.split())}/{tenant}/{word}-{dice.randrange(99)}",
    }
    for placeholder, value in values.items():
        template = template.replace(placeholder, value)
    return shlex.split(template)


def start(
    program: Program, command: list[str], env: dict[str, str], form: str, folder: Path
) -> subprocess.Popen[bytes]:
    def limit() -> None:
        core = resource.RLIM_INFINITY if form in ("core", "gdb") else 0
        resource.setrlimit(resource.RLIMIT_CORE, (core, core))
        resource.setrlimit(resource.RLIMIT_STACK, (1 << 20, 1 << 20))
        # Go, the JVM and ASan reserve far more address space than they use.
        if program.language not in ("go", "java") and form != "asan":
            resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        Path("/proc/self/coredump_filter").write_text("0x33")
        # A shell's background jobs inherit this as ignored.
        signal.signal(signal.SIGQUIT, signal.SIG_DFL)

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    base = {"PATH": os.environ["PATH"], "LANG": "C.UTF-8", "MALLOC_ARENA_MAX": "1"}
    with (folder / "stderr").open("wb") as stderr:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=base | env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            preexec_fn=limit,  # noqa: PLW1509 (there are no threads)
        )


def finish(process: subprocess.Popen[bytes]) -> int:
    try:
        return process.wait(PATIENCE)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise Failure("it did not end") from None


def await_hang(process: subprocess.Popen[bytes]) -> None:
    """Returns once every thread has been found asleep six times in a row."""
    deadline = time.monotonic() + PATIENCE
    quiet = 0
    while quiet < 6:
        time.sleep(0.1)
        if process.poll() is not None or time.monotonic() > deadline:
            raise Failure("it did not hang")
        try:
            stats = Path(f"/proc/{process.pid}/task").glob("*/stat")
            asleep = all(") S " in stat.read_text() for stat in stats)
        except OSError:
            asleep = False
        quiet = quiet + 1 if asleep else 0


def expect(pattern: str, text: str) -> None:
    if not re.search(pattern, text, re.DOTALL):
        raise Failure(f"{pattern!r} is not in:\n{text[:3000]}")


def provoke(
    program: Program, bug: Bug, form: str, command: list[str], folder: Path, live: bool
) -> Path:
    """Makes one run fail, checks that it failed as planted, and returns its report.

    With `live` a hang is dumped by gcore, and otherwise by a watchdog's signal.
    """
    env = language_of(program).environment(bug, form)
    process = start(program, command, env, form, folder)
    report = folder / "stderr"
    try:
        if bug.hang:
            await_hang(process)
            if form == "jstack":
                report = folder / "threads"
                report.write_text(tool(["jstack", "-l", str(process.pid)], folder))
                process.terminate()
            elif live and form in ("core", "gdb"):
                tool(["gcore", "-o", "core", str(process.pid)], folder)
                process.kill()
            else:
                go = program.language == "go"
                process.send_signal(signal.SIGQUIT if go else signal.SIGABRT)
        if finish(process) == 0:
            raise Failure("it succeeded")
    finally:
        process.kill()
        process.wait()

    printed = report.read_text(errors="replace")
    if form == "asan":
        expect(bug.sanitizer, printed)
        return report
    if program.language != "python" or form in ("log", "faulthandler"):
        expect(bug.says, printed)
    if form not in ("core", "gdb"):
        return report

    core = next(folder.glob("core*"), None)
    if core is None:
        raise Failure(f"it left no core; is kernel.core_pattern `core`?\n{printed}")
    if form == "core" and not bug.stack:
        return core
    backtrace = "thread apply all bt 200" if bug.hang else "bt 200"
    text = tool([*GDB, "-ex", backtrace, command[0], core], folder)
    expect(bug.stack, text)
    if form == "core":
        return core
    report.write_text(text)
    return report


def install(program: Program, build: str, out: Path) -> list[str]:
    """Builds the program, keeps its symbols, and checks that it can also succeed."""
    language = language_of(program)
    later = build == "later"
    work = out / "work" / program.key / build
    src = work / "build" / program.name
    home = work / (f"usr/lib/{program.name}-2" if later else f"opt/{program.name}")
    home.mkdir(parents=True)
    for path, text in (program.later_sources() if later else program.sources()).items():
        (src / path).parent.mkdir(parents=True, exist_ok=True)
        (src / path).write_text(text)
    command = language.build(program, build, src, home)

    symbols = out / "symbols" / program.key / build
    symbols.mkdir(parents=True)
    if language.compiled:
        os.link(command[0], symbols / program.name)
    system = out / "system" / program.key
    system.mkdir(parents=True, exist_ok=True)
    if build != "asan":
        for library in language.libraries(Path(command[0])):
            shutil.copyfile(library, system / library.name)

    healthy = command + arguments(program.healthy, random.Random(program.key))
    env = language.environment(program.bugs[0], "log")
    form = "asan" if build == "asan" else "log"
    if finish(start(program, healthy, env, form, work / "run")) != 0:
        printed = (work / "run/stderr").read_text(errors="replace")
        raise Failure(f"{program.key}, {build}: the healthy run failed:\n{printed}")
    return command


def make_program(program: Program, out: Path) -> list[dict[str, str]]:
    language = language_of(program)
    for part in ("work", "symbols", "system", "reports"):
        shutil.rmtree(out / part / program.key, ignore_errors=True)
    run = out / "work" / program.key / "run"
    commands: dict[str, list[str]] = {}
    labels = []
    for bug in program.bugs:
        dice = random.Random(f"{program.key}/{bug.name}")
        for case in sample(bug, language, dice):
            if case.build not in commands:
                commands[case.build] = install(program, case.build, out)
            command = commands[case.build] + arguments(bug.paths[case.path], dice)
            live = dice.random() < 0.5
            try:
                report = provoke(program, bug, case.form, command, run, live)
            except Failure as failure:
                raise Failure(
                    f"{program.key}: {bug.name} did not fail as planted ({case.form})"
                    f"\n{shlex.join(command)}\n{failure}"
                ) from failure
            name = f"{dice.getrandbits(48):012x}"
            suffix = "core" if case.form == "core" else "log"
            kept = Path("reports", program.key, name, f"{name}.{suffix}")
            (out / kept).parent.mkdir(parents=True)
            report.rename(out / kept)
            labels.append(
                {
                    "file": str(kept),
                    "bug": f"{program.key}/{bug.name}",
                    "language": program.language,
                    "form": case.form,
                    "build": case.build,
                    "path": str(case.path + 1),
                }
            )
    shutil.rmtree(run)
    return labels


def labels_file(program: Program, out: Path) -> Path:
    return out / "labels" / f"{program.key}.json"


def made(program: Program, out: Path) -> list[dict[str, str]] | None:
    """The labels of the program's reports, unless they are missing or out of date."""
    try:
        saved = json.loads(labels_file(program, out).read_text())
    except (FileNotFoundError, json.JSONDecodeError):
        return None
    labels: list[dict[str, str]] = saved["reports"]
    whole = all((out / label["file"]).is_file() for label in labels)
    return labels if whole and saved["stamp"] == program.stamp() else None


def make(out: Path, half: str | None, names: list[str]) -> None:
    chosen = [p for p in programs(half) if not names or p.name in names]
    if unknown := set(names) - {program.name for program in chosen}:
        raise Failure(f"there is no program {min(unknown)}")
    for program in chosen:
        language_of(program)
    if resource.getrlimit(resource.RLIMIT_CORE)[1] != resource.RLIM_INFINITY:
        raise Failure("cores are needed, so `ulimit -Hc` has to be unlimited")
    (out / "labels").mkdir(parents=True, exist_ok=True)
    for program in chosen:
        began = time.monotonic()
        labels, note = made(program, out), "cached"
        if labels is None:
            labels_file(program, out).unlink(missing_ok=True)
            saved = {"stamp": program.stamp()}
            labels = make_program(program, out)
            text = json.dumps({**saved, "reports": labels}, indent=1)
            labels_file(program, out).write_text(text + "\n")
            note = f"{time.monotonic() - began:.0f} s"
        counts = f"{len(program.bugs)} bugs, {len(labels)} reports"
        print(f"{program.key}: {counts} ({note})", flush=True)
