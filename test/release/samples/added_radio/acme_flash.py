"""A radio that uses all that the manual offers and its example leaves out."""

from dataclasses import replace

from acme_radio import Acme, parse

from ros_locpower.radios import FlashOptions, RadioError


class Options(FlashOptions):
    label: str = "none"


class AcmeFlash(Acme):
    Options = Options

    def __init__(self, link, options, ceiling_dbm, factory):
        super().__init__(link, options, ceiling_dbm, factory)

    @classmethod
    def capabilities(cls, options, max_power_dbm):
        return replace(super().capabilities(options, max_power_dbm), flash_writes_per_change=1)

    def identify(self):
        self.link.send(b"\r")
        self.link.pause(0.01)
        device = super().identify()
        if device.identity.encode() not in self.link.transcript():
            raise RadioError("the transcript lacks the reply")
        level = self.factory.recall(
            device.identity, lambda: int(self.link.ask(b"PWR?\r", parse, timeout=5.0))
        )
        return replace(device, firmware=f"{self.options.label} {self.ceiling_dbm} {level}")
