import re

from ros_locpower.radios import (
    Capabilities,
    Device,
    Radio,
    RadioError,
    Range,
    Ranging,
    Setting,
    Tag,
    levels_up_to,
)

LEVELS_DBM = (-26.0, -20.0, -14.5)


def parse(received: bytes) -> str | None:
    match = re.search(rb"=(\w+)\r\n", received)
    return match[1].decode() if match else None  # None: wait for more bytes.


class Acme(Radio):
    @classmethod
    def capabilities(cls, options, max_power_dbm):
        return Capabilities(
            levels_dbm=levels_up_to(LEVELS_DBM, max_power_dbm),
            live_change=True,
            can_switch_off=True,
            wake_time=0.1,
            min_interval=0.2,
            on_current=0.072,
            off_current=0.008,
            supply_voltage=3.3,
            sensitivity_dbm=-94.0,
        )

    def identify(self):
        return Device(identity=self.ask("ID?"), firmware="1", powers_dbm=LEVELS_DBM)

    def read(self):
        return Setting(on=self.ask("RX?") == "1", power_dbm=self.dbm(self.ask("PWR?")))

    def set_power(self, power_dbm):
        self.ask(f"PWR={LEVELS_DBM.index(power_dbm)}")
        return self.dbm(self.ask("PWR?"))

    def switch(self, on):
        self.ask(f"RX={int(on)}")

    def ask(self, command):
        return self.link.ask(f"{command}\r".encode(), parse)

    def dbm(self, level):
        if level not in ("0", "1", "2"):
            raise RadioError(f"the radio reports an unknown level, {level}")
        return LEVELS_DBM[int(level)]


class AcmeTag(Acme, Tag):
    @classmethod
    def ranging(cls, options):
        return Ranging(round_time=0.004, range_time=0.006, max_anchors=6)

    def range(self, addresses):
        self.check_ceiling(self.dbm(self.ask("PWR?")))  # It may have rebooted.
        millimetres = {address: int(self.ask(f"RNG={address}")) for address in addresses}
        return [Range(address, mm / 1000) for address, mm in millimetres.items() if mm]


Acme.as_tag = AcmeTag
