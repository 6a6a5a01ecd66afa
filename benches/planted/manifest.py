"""The programs and their bugs, as each folder's planted.toml describes them."""

import hashlib
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
HALVES = ("first", "second")
MANIFEST = "planted.toml"


class Failure(Exception):
    """Something that the user has to put right."""


@dataclass(frozen=True)
class Bug:
    name: str
    about: str
    paths: list[str]
    says: str = ""
    stack: str = ""
    sanitizer: str = ""
    hang: bool = False
    native: bool = False
    builds: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Program:
    folder: Path
    language: str
    healthy: str
    later: list[list[str]]
    bugs: list[Bug]
    main: str = ""

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def key(self) -> str:
        return f"{self.folder.parent.name}-{self.name}"

    def sources(self) -> dict[Path, str]:
        """The text of each source file, by its path within the folder."""
        return {
            path.relative_to(self.folder): path.read_text()
            for path in sorted(self.folder.rglob("*"))
            if path.is_file()
            and path.name != MANIFEST
            and "__pycache__" not in path.parts
        }

    def later_sources(self) -> dict[Path, str]:
        """The refactored version. Doubling the blank lines moves every function."""
        sources = self.sources()
        for old, new in self.later:
            if not any(old in text for text in sources.values()):
                raise Failure(f"{self.key}: `later` finds no {old!r}")
            sources = {path: text.replace(old, new) for path, text in sources.items()}
        return {path: text.replace("\n\n", "\n\n\n") for path, text in sources.items()}

    def stamp(self) -> str:
        """Changes whenever the reports have to be made again."""
        harness = [HERE / f"{name}.py" for name in ("manifest", "making", "languages")]
        texts = [path.read_text() for path in [*harness, self.folder / MANIFEST]]
        return hashlib.sha256(repr((texts, self.sources())).encode()).hexdigest()


def load(path: Path) -> Program:
    try:
        table = tomllib.loads(path.read_text())
        bugs = [Bug(**bug) for bug in table.pop("bug", [])]
        program = Program(folder=path.parent, bugs=bugs, **table)
    except (tomllib.TOMLDecodeError, TypeError) as error:
        raise Failure(f"{path}: {error}") from error
    if len({bug.name for bug in bugs}) != len(bugs):
        raise Failure(f"{path}: two bugs have one name")
    for bug in bugs:
        if not bug.paths or not (bug.says or bug.stack):
            raise Failure(f"{path}: {bug.name} needs `paths`, and `says` or `stack`")
    return program


def programs(half: str | None) -> list[Program]:
    found = [
        load(path)
        for name in ([half] if half else HALVES)
        for path in sorted((HERE / name).glob(f"*/{MANIFEST}"))
    ]
    if not found:
        raise Failure(f"there are no programs in {HERE / (half or '')}")
    return found
