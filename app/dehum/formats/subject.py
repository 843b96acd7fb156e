"""Whose recording it is, carried from a format that is only read into the EDF+ that replaces it."""

from dataclasses import dataclass

from dehum.formats.labels import to_ascii

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F"}


@dataclass(frozen=True)
class Subject:
    """Each field as the file gives it, or empty."""

    code: str = ""
    name: str = ""
    sex: str = ""

    def edf_field(self) -> str:
        """Give EDF+'s four parts: code, sex, date of birth and name, with X for the unknown."""
        code, name = (
            to_ascii(part).replace(" ", "_")[:36] or "X" for part in (self.code, self.name)
        )
        return f"{code} {_SEXES.get(self.sex.lower(), 'X')} X {name}"
