"""The samples, and which was made from which."""


class Freezer:
    def __init__(self) -> None:
        self.bases: dict[str, str] = {}
        self.parents: dict[str, str] = {}

    def put(self, name: str, bases: str) -> None:
        self.bases[name] = bases.upper()

    def get(self, name: str) -> str:
        return self.bases[name]

    def origin(self, name: str) -> str:
        if name not in self.parents:
            return name
        return self.origin(self.parents[name])
