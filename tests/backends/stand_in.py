"""Behaves as real solver programs were seen to, over the bundled driver.

    python stand_in.py NAME [ARGUMENT ...]

The words and codes are those of bonmin 1.8.9 and ipopt 3.11.9, built from COIN-OR's sources.
"""

import sys
import time
from pathlib import Path

from backends import ampl_driver

VERSIONS = {
    "ipopt": "Ipopt 3.11.9 (Linux x86_64), ASL(2019)",
    "bonmin": "Bonmin 1.8.9 using Cbc 2.10.8 and Ipopt 3.11.9\nbonmin (Linux x86_64), ASL(2019)",
    "other": "AMPL/Other 2.1.0 (Linux x86_64), ASL(2019)",
}
NOT_KEYWORDS = ("sb", "mumps_pivot_order", "mumps_permuting_scaling", "mumps_scaling")
TOO_NEW = ("max_wall_time", "mumps_print_level")

name, *arguments = sys.argv[1:]
if arguments == ["-v"]:
    print(VERSIONS[name])
    sys.exit()
keywords = dict(word.split("=", 1) for word in arguments if "=" in word)
file = Path(f"{name}.opt")
options = dict(line.split() for line in file.read_text().splitlines()) if file.exists() else {}
for keyword in keywords:
    if keyword in NOT_KEYWORDS or (name == "other" and keyword != "tol"):
        sys.exit(f'Unknown keyword "{keyword}"\nStopping.')
for option in options.keys() & TOO_NEW:
    print('Exception of type: OPTION_INVALID in file "IpOptionsList.cpp" at line 638:')
    print(f' Exception message: Read Option: "{option}". It is not a valid option.')
    sys.exit("ampl_ipopt.cpp: Error in second Initialize!!!!")
if (limit := float(options.get("bonmin.time_limit", 9))) < 1:
    time.sleep(limit)
    words = " \nbonmin: Optimization interrupted on limit.\n\nOptions\n3\n1\n1\n0\n9\n0\n9\n0\n"
    Path("problem.sol").write_text(f"{words}objno 0 410\n")
else:
    ampl_driver.main(["ipopt" if name == "ipopt" else "bonmin", *arguments])
