"""How each language's programs are built and started, and how they can report."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from manifest import Bug, Failure, Program

OFFLINE = {
    "CGO_ENABLED": "0",
    "DEBUGINFOD_URLS": "",
    "GOFLAGS": "-mod=mod",
    "GOPROXY": "off",
    "GOTELEMETRY": "off",
    "GOTOOLCHAIN": "local",
    "GOWORK": "off",
}


def tool(command: Sequence[str | Path], folder: Path) -> str:
    """Runs a compiler or a debugger, and returns its standard output."""
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | OFFLINE,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode != 0:
        words = " ".join(map(str, command))
        raise Failure(f"`{words}` failed in {folder}:\n{done.stdout}{done.stderr}")
    return done.stdout


def files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob(pattern))


def linked(binary: Path) -> list[Path]:
    listing = tool(["ldd", binary], binary.parent)
    return [Path(path) for path in re.findall(r"(/\S+) \(0x", listing)]


class Language:
    tools: tuple[str, ...] = ()
    builds: ClassVar[dict[str, str]] = {}
    """The options of each build. The one named `later` has the refactored sources."""
    compiled = True
    """Whether a build is one executable, which serves as symbols."""

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        """Installs the program in `home`, and returns the command that starts it."""
        raise NotImplementedError

    def forms(self, bug: Bug, build: str) -> list[str]:
        raise NotImplementedError

    def environment(self, bug: Bug, form: str) -> dict[str, str]:
        return {}

    def libraries(self, executable: Path) -> list[Path]:
        """The system's files that a core of the program refers to."""
        return []


class Cpp(Language):
    tools = ("g++", "clang++", "gdb", "gcore", "ldd")
    builds: ClassVar[dict[str, str]] = {
        "gcc-O0": "g++ -O0",
        "gcc-O2": "g++ -O2",
        "clang-O0": "clang++ -O0",
        "clang-O2": "clang++ -O2",
        "later": "g++ -O2",
        "asan": "g++ -O1 -fsanitize=address -fno-omit-frame-pointer",
    }

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        binary = home / program.name
        options = f"{self.builds[build]} -std=c++17 -g -pthread -Wl,--build-id"
        tool([*options.split(), *files(src, "*.cpp"), "-o", binary], src)
        return [str(binary)]

    def forms(self, bug: Bug, build: str) -> list[str]:
        if build == "asan":
            return ["asan"] if bug.sanitizer else []
        return ["core", "gdb", "log"] if bug.says else ["core", "gdb"]

    def environment(self, bug: Bug, form: str) -> dict[str, str]:
        return {"ASAN_OPTIONS": "detect_leaks=0"}

    def libraries(self, executable: Path) -> list[Path]:
        return linked(executable)


class Rust(Language):
    tools = ("rustc", "gdb", "gcore", "ldd")
    builds: ClassVar[dict[str, str]] = {
        "debug": "",
        "opt": "-O",
        "debug-abort": "-Cpanic=abort",
        "opt-abort": "-O -Cpanic=abort",
        "later": "-O -Cpanic=abort",
    }

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        binary = home / program.name
        options = f"--edition=2024 -g --crate-name={program.name} {self.builds[build]}"
        tool(["rustc", *options.split(), "src/main.rs", "-o", binary], src)
        return [str(binary)]

    def forms(self, bug: Bug, build: str) -> list[str]:
        dumps = "abort" in self.builds[build] or bug.native or bug.hang
        return (["core", "gdb"] if dumps else []) + (["log"] if bug.says else [])

    def environment(self, bug: Bug, form: str) -> dict[str, str]:
        return {"RUST_BACKTRACE": "1"} if form == "log" else {}

    def libraries(self, executable: Path) -> list[Path]:
        return linked(executable)


class Go(Language):
    tools = ("go",)
    builds: ClassVar[dict[str, str]] = {
        "plain": "",
        "unoptimized": "-gcflags=-N -l",
        "stripped": "-ldflags=-s -w",
        "later": "",
    }

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        binary = home / program.name
        options = [self.builds[build]] if self.builds[build] else []
        tool(["go", "build", "-buildvcs=false", *options, "-o", binary, "."], src)
        return [str(binary)]

    def forms(self, bug: Bug, build: str) -> list[str]:
        return ["log"] if bug.hang else ["core", "log"]

    def environment(self, bug: Bug, form: str) -> dict[str, str]:
        return {"GOTRACEBACK": "crash"} if form == "core" else {}


class Java(Language):
    tools = ("javac", "java", "jstack")
    builds: ClassVar[dict[str, str]] = {
        "plain": "-g",
        "no-lines": "-g:none",
        "later": "-g",
    }
    compiled = False

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        tool(["javac", self.builds[build], "-d", home, *files(src, "*.java")], src)
        options = ["-Xmx48m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        return ["java", *options, "-cp", str(home), program.main]

    def forms(self, bug: Bug, build: str) -> list[str]:
        return ["jstack"] if bug.hang else ["log"]


class Python(Language):
    tools = ("gdb", "ldd")
    builds: ClassVar[dict[str, str]] = {"plain": "", "later": ""}
    compiled = False

    def build(self, program: Program, build: str, src: Path, home: Path) -> list[str]:
        shutil.copytree(src, home, dirs_exist_ok=True)
        return [str(Path(sys.executable).resolve()), "-S", str(home / program.main)]

    def forms(self, bug: Bug, build: str) -> list[str]:
        if bug.native:
            return ["core", "faulthandler", "gdb"]
        return ["faulthandler"] if bug.hang else ["log"]

    def environment(self, bug: Bug, form: str) -> dict[str, str]:
        return {"PYTHONFAULTHANDLER": "1"} if form == "faulthandler" else {}

    def libraries(self, executable: Path) -> list[Path]:
        script = "import ctypes; print(open('/proc/self/maps').read())"
        maps = tool([executable, "-S", "-c", script], executable.parent)
        mapped = re.findall(r" r-xp .* (/\S+)$", maps, re.MULTILINE)
        return [Path(path) for path in mapped]


LANGUAGES: dict[str, Language] = {
    "c++": Cpp(),
    "rust": Rust(),
    "go": Go(),
    "java": Java(),
    "python": Python(),
}


def language_of(program: Program) -> Language:
    """The program's language, once its tools are known to be installed."""
    language = LANGUAGES.get(program.language)
    if language is None:
        raise Failure(f"{program.key}: `language` is one of {', '.join(LANGUAGES)}")
    if missing := [name for name in language.tools if not shutil.which(name)]:
        raise Failure(f"{program.key} needs {', '.join(missing)} on the PATH")
    for bug in program.bugs:
        if unknown := set(bug.builds) - set(language.builds):
            raise Failure(f"{program.key}: {bug.name} has no build {min(unknown)}")
    return language
