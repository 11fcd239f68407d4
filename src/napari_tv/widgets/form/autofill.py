"""The fields that are filled in with a chosen weight, since it means nothing without them."""

from typing import Any

from .panel import Panel


class Autofill:
    """Fills in fields that are automatic, and later empties those that the user left alone."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._filled: dict[str, Any] = {}

    def __bool__(self) -> bool:
        return bool(self._filled)

    def held(self) -> dict[str, Any]:
        return {name: value for name, value in self._filled.items() if self._holds(name, value)}

    def fill(self, chosen: dict[str, Any]) -> None:
        for name, value in chosen.items():
            if value is not None and self._holds(name, None):
                digits = 6 if name in ("offset", "background") else 3  # levels sit on a pedestal
                value = float(f"{value:.{digits}g}") if isinstance(value, float) else value
                self._panel.fields[name].value = self._filled[name] = value

    def empty(self) -> None:
        held, self._filled = self.held(), {}
        for name in held:
            self._panel.fields[name].value = None

    def _holds(self, name: str, value: Any) -> bool:
        try:
            return bool(self._panel.value(name) == value)
        except ValueError:  # mistyped, and so the user's
            return False
