"""The yield of a circuit, from a real solver: ngspice, which must be on the PATH."""

import json
import re
import subprocess
import sys
from pathlib import Path

# A Sallen-Key low-pass filter, nominally Butterworth at 1.1 kHz.
NETLIST = """A low-pass filter
Vin in 0 dc 0 ac 1
R1 in mid {r1}
R2 mid plus {r2}
C1 mid out {c1}
C2 plus 0 {c2}
Eamp out 0 plus out 1e6
.control
ac dec 500 100 10k
meas ac peak max vdb(out)
meas ac cutoff when vdb(out)=-3 fall=1
quit
.endc
.end
"""

job = {
    "model": {
        "r1": {"type": "normal", "mean": 10e3, "sd": 100},
        "r2": {"type": "normal", "mean": 10e3, "sd": 100},
        "c1": {"type": "normal", "mean": 20e-9, "sd": 0.6e-9},
        "c2": {"type": "normal", "mean": 10e-9, "sd": 0.3e-9},
        "response": "low_pass(r1, r2, c1, c2)",
    },
    # One call gives both: the passband ends too early, in Hz, or it has a bump, in dB.
    "estimate": {"probability": "response.cutoff < 1000 or response.peak > 0.12"},
    "stop": {"relative_error": 0.1},
    "seed": 1,
}


def solve():
    """One call. It runs in a fresh folder, with the arguments as JSON on its standard input."""
    r1, r2, c1, c2 = json.load(sys.stdin)
    Path("filter.cir").write_text(NETLIST.format(r1=r1, r2=r2, c1=c1, c2=c2))
    log = subprocess.check_output(["ngspice", "--batch", "filter.cir"], text=True)
    measured = dict(re.findall(r"^(\w+) += +(\S+)", log, re.MULTILINE))
    print(json.dumps({name: float(measured[name]) for name in ("cutoff", "peak")}))


if sys.argv[1:] == ["solve"]:
    solve()
else:
    # Imported only here, so that a call does not wait for it.
    import rarecast

    low_pass = rarecast.Simulator.command(
        [sys.executable, __file__, "solve"], seconds=0.1, outputs=["cutoff", "peak"], timeout=60
    )
    if __name__ == "__main__":
        result = rarecast.estimate(job, functions={"low_pass": low_pass})
        print(f"{result.estimate:.3g} +/- {result.std_error:.1g}, from {result.samples:,} calls")
