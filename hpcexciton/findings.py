"""What a run has to tell its user, besides numbers."""

from enum import Enum

from hpcexciton.frozen import Frozen


class Severity(Enum):
    NOTE = "Note"  # a fact that is worth knowing
    WARNING = "Warning"  # a doubt: something was guessed or left out, or an error is large
    FAILURE = "Failure"  # a tolerance was missed


class Subject(Enum):
    """What a finding is about. `respond` keeps those that new spectra leave true."""

    MODEL = "model"  # its files, bands and screening
    EXCITONS = "excitons"
    SPECTRA = "spectra"


class Finding(Frozen):
    severity: Severity
    subject: Subject
    text: str

    def __str__(self) -> str:
        return (
            self.text if self.severity is Severity.NOTE else f"{self.severity.value}: {self.text}"
        )


def note(text: str, subject: Subject = Subject.MODEL) -> Finding:
    return Finding(Severity.NOTE, subject, text)


def warning(text: str, subject: Subject = Subject.MODEL) -> Finding:
    return Finding(Severity.WARNING, subject, text)


def failure(text: str, subject: Subject = Subject.SPECTRA) -> Finding:
    return Finding(Severity.FAILURE, subject, text)
