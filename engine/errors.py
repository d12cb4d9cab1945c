"""The errors that the engine raises on purpose, and the wording of lists in errors and warnings."""


class SeeplineError(Exception):
    """The root of Seepline's errors. Its text is written for the analyst."""


class InputError(SeeplineError):
    """A file, an argument or a setting cannot be used. Each problem names the place and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class HydraulicError(SeeplineError):
    """The network equations have no usable solution for this input."""


def listed(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
