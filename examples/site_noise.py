"""How will a modem do at a site? Predict it from the site's APD, then prove it on the bench."""

import sys

import bench
import dsp
import instruments

file = sys.argv[1] if len(sys.argv) > 1 else "example:class-a"

quiet = dsp.Link(scheme="bpsk")
site = quiet.replace(noise=instruments.read_apd(file))
penalty = dsp.required_snr(site, 1e-4) - dsp.required_snr(quiet, 1e-4)
print(f"At a BER of 1e-4, the site costs {penalty:.1f} dB more than Gaussian noise.")

noise = {"kind": "apd", "file": file}
run = bench.run("ber-curve", overrides={"link.scheme": "bpsk", "link.noise": noise}, snr="2:14:3")
print(run.points[["snr_db", "ber", "ber_predicted"]])
print(f"{run.verdict}: see {run.report}")
