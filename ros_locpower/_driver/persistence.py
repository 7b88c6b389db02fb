"""One radio's factory setting and flash writes, kept across restarts."""

from collections.abc import Callable

from ros_locpower._driver.records import RecordError, Records
from ros_locpower._radios.base import RadioError
from ros_locpower._site import Station

# Switching on and restoring the ceiling, and both once more in case the first try is cut short.
_RESERVED_CHANGES = 4


def record_name(station: Station, identity: str | None) -> str:
    """Records follow a radio's own id, or else the anchor and its port."""
    return f"{station.radio} {identity or f'of {station.id} on {station.port}'}"


class FactoryMemory:
    """A setting is recorded before it is lowered, and forgotten once it is left restored.

    So a driver that was killed never takes its own work for the factory's, and a user who
    recalibrates after a clean exit is believed.
    """

    def __init__(self, station: Station, records: Records) -> None:
        self.unrecorded = ""  # Why the setting must not be lowered.
        self.lost = ""  # Why the setting that was found may not be the factory's.
        self._station = station
        self._records = records
        self._name: str | None = None
        self._first_read: dict[str, int] = {}  # For when the records fail us.

    def recall(self, name: str, read: Callable[[], int]) -> int:
        self._name = record_name(self._station, name)
        self.unrecorded = self.lost = ""
        try:
            value = self._records.load("factory", self._name, int)
        except RecordError as error:
            self.lost = (
                f"its factory power is unknown: {error}; restore the radio's power, delete that "
                "file and restart the driver"
            )
            return read()
        if value is None:
            value = self._first_read[self._name] if self._name in self._first_read else read()
            try:
                self._records.save("factory", self._name, value)
            except RecordError as error:
                self.unrecorded = f"its factory power is not on record: {error}"
        self._first_read[self._name] = value
        return value

    def forget(self) -> None:
        if self._name is not None and not self.lost:
            self._records.forget("factory", self._name)


class FlashLedger:
    """Counts each write before it is made, and holds back those that restore the anchor."""

    def __init__(self, station: Station, identity: str | None, records: Records) -> None:
        self.name = record_name(station, identity)
        self.cost = station.capabilities.flash_writes_per_change
        self.budget: int = getattr(station.options, "flash_budget", 0)
        self.spent = 0
        self._records = records
        self._trouble = ""

    def load(self) -> None:
        """Call on getting hold of the radio: another process may have written to it meanwhile."""
        try:
            on_record = self._records.load("flash", self.name, int) if self.cost else 0
        except RecordError as error:
            self._note(error)
            on_record = self.budget - _RESERVED_CHANGES * self.cost
        self.spent = max(self.spent, on_record or 0)

    def affords(self, changes: int, *, restoring: bool) -> bool:
        if not self.cost or not changes:
            return True
        if restoring:
            return self.spent + changes * self.cost <= self.budget
        return not self._trouble and self.affords(changes + _RESERVED_CHANGES, restoring=True)

    @property
    def shortage(self) -> str:
        if not self.budget:
            return "changes write its flash, and the option flash_budget allows none"
        return self._trouble or f"its flash budget is spent ({self.spent} of {self.budget} writes)"

    def spend(self, *, restoring: bool) -> None:
        """Account for one change, or raise RadioError if it must not be made."""
        if not self.affords(1, restoring=restoring):
            raise RadioError(self.shortage)
        if self.cost:
            try:
                self._records.save("flash", self.name, self.spent + self.cost)
            except RecordError as error:
                self._note(error)
                if not restoring:
                    raise RadioError(self._trouble) from error
            self.spent += self.cost

    def _note(self, error: RecordError) -> None:
        self._trouble = f"its flash writes are not on record: {error}"
