"""What the reader of a book has to tell its author."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from .sheets import Sheet, quoted


@dataclass
class Remarks:
    """`notes` say how the files were read; `warnings`, why the answer may not be the one wanted."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    skipped_rows: list[dict[str, Any]] = field(default_factory=list)
    sheet: str | None = None
    today: date | None = None
    correlation_change: float = 0.0

    def name_sheet(self, sheet: Sheet, what: str) -> None:
        """Say which of a workbook's sheets was read."""
        if sheet.title is not None:
            self.notes.append(f"Read the {what} from {sheet.name}.")
        if sheet.hidden:
            self.warnings.append(f"{sheet.name} is hidden, but no visible sheet holds the {what}")


def some(names: Iterable[str], most: int = 5) -> str:
    """List the first few names."""
    shown = list(map(quoted, names))
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)
