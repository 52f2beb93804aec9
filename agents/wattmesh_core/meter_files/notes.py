"""What the importer assumed, and what it doubts."""

from dataclasses import dataclass, field

from wattmesh_core.reading.words import some


@dataclass
class Remarks:
    """Sentences, each said once for all the files or homes that it is about."""

    _subjects: dict[str, dict[str, None]] = field(default_factory=dict)

    def add(self, text: str, *subjects: str) -> None:
        self._subjects.setdefault(text, {}).update(dict.fromkeys(subjects))

    def extend(self, other: "Remarks") -> None:
        for text, subjects in other._subjects.items():
            self.add(text, *subjects)

    def lines(self) -> list[str]:
        return [
            printable(f"{some(subjects)}: {text}" if subjects else text)
            for text, subjects in self._subjects.items()
        ]


@dataclass(frozen=True)
class Notes:
    assumed: Remarks = field(default_factory=Remarks)
    warnings: Remarks = field(default_factory=Remarks)


def printable(text: str) -> str:
    """Text from a file or its name, made fit for a terminal and for one line of a scenario."""
    return "".join(character if character.isprintable() else " " for character in text)
