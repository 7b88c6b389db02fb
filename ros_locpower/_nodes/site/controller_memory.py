"""What operators have told the controller, kept for the process that takes its place."""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from ros_locpower._driver.persistence import RecordError, Records, default_state_folder

RESPAWN_WITHIN = 60.0  # Seconds. A start that comes later after a crash is a fresh one.
_KIND = "controller"


class Orders(BaseModel):
    accuracies: dict[str, float] = {}
    switches: list[str] = []  # The parameters that were set to true.


class Memory:
    """In a `folder` of the user's, orders last as long as it does. Else they outlast a crash."""

    def __init__(self, folder: str, node: str, site: Path) -> None:
        self.fault = ""
        self._is_lasting = bool(folder)
        self._records = Records(Path(folder).expanduser() if folder else default_state_folder())
        owner = os.environ.get("ROS_DOMAIN_ID") or "0", node, str(site.resolve())
        self._name = hashlib.sha256(json.dumps(owner).encode()).hexdigest()[:16]
        self._path = self._records.path(_KIND, self._name)
        self._kept = Orders()

    def recall(self) -> Orders:
        with suppress(OSError):
            if abs(time.time() - self._path.stat().st_mtime) > RESPAWN_WITHIN:
                self.close()
        try:
            text = self._records.load(_KIND, self._name, str)
            self._kept = Orders.model_validate_json(text or "{}")
        except (RecordError, ValidationError) as error:
            cause = error if isinstance(error, RecordError) else f"{self._path} is damaged"
            self.fault = f"earlier requirements and force_on are lost: {cause}"
        return self._kept

    def keep(self, orders: Orders) -> None:
        if orders != self._kept:
            self._kept, self.fault = orders, ""
            try:
                self._records.save(_KIND, self._name, orders.model_dump_json())
            except RecordError as error:
                self.fault = f"a respawn would forget requirements and force_on: {error}"

    def show_life(self) -> None:
        with suppress(OSError):
            os.utime(self._path)

    def close(self) -> None:
        if not self._is_lasting:
            self._records.forget(_KIND, self._name)
