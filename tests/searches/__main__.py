"""python -m tests.searches [SEARCHES FOR EACH DUT] [all]: how often the search is right."""

import sys

from tests.searches.campaign import DUTS, FURTHER_DUTS, campaign

each = int(sys.argv[1]) if sys.argv[1:] else 3000
print("| DUT | Covered | Flattering | Over 3 times off | Precise | Counts | Bits or frames |")
print("|---|--:|--:|--:|--:|--:|--:|")
is_sound = True
for name, dut in (DUTS | FURTHER_DUTS if sys.argv[2:] == ["all"] else DUTS).items():
    found = campaign(dut, each)
    print(
        f"| {name} | {100 * found.covered:.1f} % | {100 * found.flattering / each:.1f} % "
        f"| {found.far_off} of {each} | {100 * found.precise / each:.1f} % "
        f"| {found.counts:.1f} | {found.trials:,.0f} |",
        flush=True,
    )
    is_sound &= found.covered >= 0.93 and found.far_off < each / 1000
sys.exit(not is_sound)
