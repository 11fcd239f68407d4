"""How long a run will still take, from the pace of its progress."""

_LEAST_SECONDS = 1.5  # of watching, before which the pace is mostly setting up
_LEAST_GAIN = 0.02  # of the bar, likewise
_ROUNDED_SECONDS = 5  # more precision would be false, and would flicker
_MINUTES_FROM = 90  # seconds


class TimeLeft:
    def __init__(self) -> None:
        self._since: tuple[float, float] | None = None

    def words(self, seconds: float, fraction: float) -> str:
        """For a run that has reached `fraction` after `seconds`; empty until that can be told."""
        if self._since is None and fraction > 0:  # loading and compiling come before
            self._since = seconds, fraction
        began, start = self._since or (seconds, fraction)
        if seconds - began < _LEAST_SECONDS or fraction - start < _LEAST_GAIN:
            return ""
        left = (1 - fraction) * (seconds - began) / (fraction - start)
        if left >= _MINUTES_FROM:
            return f"About {left / 60:.0f} min left."
        return f"About {_ROUNDED_SECONDS * max(round(left / _ROUNDED_SECONDS), 1)} s left."
