"""A driver for an SDR that has its own Python package, and an offline test of it."""

import numpy as np

from instruments import Capability, Driver, IqCapture, Library, check_driver


class AcmeLibrary(Library):
    scheme = "acme"  # the bench file's address is "acme:SERIAL"
    advice = "check the cable, and the serial number"  # for bench check

    @staticmethod
    def connect(name):
        import acme  # the maker's package

        return acme.open(serial=name)

    def identify(self):
        return self.device.model


class AcmeSdr(Driver):
    name, roles, models = "acme-sdr", ("digitizer",), r"\bSDR-1\b"
    dialect = AcmeLibrary
    capabilities = Capability.IQ

    def longest_capture(self, bandwidth):
        return 1e7 / (2 * bandwidth)

    def capture_iq(self, centre, bandwidth, seconds):
        radio, rate = self.connection.device, 2 * bandwidth
        radio.configure(frequency=centre, rate=rate, agc=False, gain_db=0)
        samples = radio.read(round(rate * seconds))  # full scale is 1, at about 0 dBm
        return IqCapture(samples, rate, clipped=abs(samples).max() >= 1, calibrated=False)


class Imitation:
    """As much of the maker's device as the driver calls."""

    model = "Acme SDR-1"

    def __init__(self):
        self.settings = {"frequency": 1e9, "rate": 1e6, "agc": False, "gain_db": 0}

    def configure(self, **changes):
        self.settings.update(changes)

    def read(self, count):
        return np.full(count, 0.01 * 10 ** (self.settings["gain_db"] / 20), complex)

    def close(self):
        pass


if __name__ == "__main__":
    capture = check_driver(
        f"{__file__}:AcmeSdr",
        Imitation(),
        use=lambda sdr: sdr.capture_iq("868 MHz", "1 MHz", "1 ms"),
        leftovers={"agc": True, "gain_db": 30},
    )
    assert np.allclose(capture.samples, 0.01)
