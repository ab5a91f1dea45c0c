"""Named networks, each with the limits that make it a sensible problem."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..epanet.inp_file import InpFile, read_inp
from ..epanet.legacy import modernise
from ..epanet.toolkit import epyt_folder
from .instances import find_instance, instances

GENERATED = "generated-PIPES[-SEED]"
GENERATED_SETTINGS = {"min_pressure": 15, "max_velocity": 2, "headloss": "exact"}


@dataclass(frozen=True)
class Case:
    """A named network: its file, its credit, and the limits that it is solved under."""

    file: str
    """Ours, or else under `epyt`'s networks folder."""
    pipes: int
    description: str
    credit: str
    min_pressure: float
    max_velocity: float = 2
    headloss: str = "exact"
    no_demand_pressure: float | None = 0

    @property
    def path(self) -> Path:
        ours = Path(__file__).parent / "data" / self.file
        return ours if ours.exists() else epyt_folder() / "networks" / self.file

    @property
    def settings(self) -> dict[str, Any]:
        names = ("min_pressure", "no_demand_pressure", "max_velocity", "headloss")
        return {name: getattr(self, name) for name in names}


_WDST = "asce-tf-wdst/"
_DANDY = "ASCE research database, from Graeme Dandy"
_ORMSBEE = "ASCE research database, from Lindell Ormsbee"
_ROSSMAN = "ASCE research database, from Lew Rossman"
_OSTFELD = "ASCE research database, from Avi Ostfeld"
_KENTUCKY = "Kentucky: pumps and tanks, snapshot"
CASES = {
    "net25": Case(
        "net25.inp",
        37,
        "The paper's network: three reservoirs, 24 h",
        "Sterling and Bargiela (1984); Jowitt and Xu (1990)",
        30,
        1,
        "quadratic",
        None,
    ),
    "nytun": Case(
        "exeter-benchmarks/nytun.inp",
        21,
        "New York tunnels: US units, snapshot",
        "University of Exeter benchmarks",
        20,
        3,
    ),
    "anytown": Case(
        f"{_WDST}Anytown.inp",
        40,
        "A pump and three reservoirs, 24 h",
        "ASCE research database, from Tom Walski",
        20,
        3,
    ),
    "fossolo": Case(f"{_WDST}foss_poly_1.inp", 58, "A looped district, snapshot", _DANDY, 25),
    "balerma": Case(
        f"{_WDST}Balerma.inp",
        454,
        "Irrigation: Darcy-Weisbach, four reservoirs, snapshot",
        _DANDY,
        20,
        4,
    ),
    "rural": Case(
        f"{_WDST}RuralNetwork.inp", 476, "Darcy-Weisbach at low flows, snapshot", _DANDY, 20
    ),
    "l-town": Case(
        "L-TOWN.inp",
        905,
        "Three PRVs, a pump and a tank, first 24 h",
        "BattLeDIM leak detection contest",
        20,
    ),
    "ky4": Case(f"{_WDST}ky4.inp", 1156, "Kentucky: pumps and four tanks, snapshot", _ORMSBEE, 20),
    "kl": Case(f"{_WDST}KL.inp", 1274, "One reservoir, US units, snapshot", _DANDY, 20, 3),
    "ky12": Case(
        f"{_WDST}ky12.inp", 2426, "Kentucky: pumps, tanks and 22 PRVs, snapshot", _ORMSBEE, 20, 5
    ),
    "bwsn2": Case(
        f"{_WDST}BWSN_Network_2.inp",
        14822,
        "A city with pumps, tanks and controls, first 24 h",
        _OSTFELD,
        20,
        3,
    ),
    "net2": Case(f"{_WDST}Net2.inp", 40, "New Haven: a tank, first 24 h", _ROSSMAN, 15),
    "bwsn1": Case(
        f"{_WDST}BWSN_Network_1.inp", 168, "Pumps, tanks and PRVs, first 24 h", _OSTFELD, 10, 3
    ),
    "ky14": Case(f"{_WDST}ky14.inp", 548, _KENTUCKY, _ORMSBEE, 20, 4),
    # Each of these has a pump's inlet under zero pressure, so its limit without demand is too.
    "net3": Case(
        f"{_WDST}Net3.inp", 117, "North Marin: pumps and tanks, 24 h", _ROSSMAN, 20, 3, "exact", -1
    ),
    "ky2": Case(f"{_WDST}ky2.inp", 1124, _KENTUCKY, _ORMSBEE, 20, 4, no_demand_pressure=-2),
    "ky3": Case(f"{_WDST}ky3.inp", 366, _KENTUCKY, _ORMSBEE, 20, 4, no_demand_pressure=-4),
    "ky6": Case(f"{_WDST}ky6.inp", 644, _KENTUCKY, _ORMSBEE, 20, 2, no_demand_pressure=-1),
    "ky7": Case(f"{_WDST}ky7.inp", 603, _KENTUCKY, _ORMSBEE, 20, 3, no_demand_pressure=-9),
    "ky8": Case(f"{_WDST}ky8.inp", 1614, _KENTUCKY, _ORMSBEE, 20, 5, no_demand_pressure=-8),
    "ky5": Case(f"{_WDST}ky5.inp", 496, _KENTUCKY, _ORMSBEE, 20, 11, no_demand_pressure=-8),
    "ky9": Case(f"{_WDST}ky9.inp", 1270, _KENTUCKY, _ORMSBEE, 20, 4, no_demand_pressure=-11),
    "ky10": Case(f"{_WDST}ky10.inp", 1043, _KENTUCKY, _ORMSBEE, 20, 9, no_demand_pressure=-2),
    "ky13": Case(f"{_WDST}ky13.inp", 940, _KENTUCKY, _ORMSBEE, 20, 28),
    "micropolis": Case(
        f"{_WDST}MICROPOLIS_v1.inp",
        1415,
        "A virtual town with pumps and a tank, first 24 h",
        "ASCE research database, from Kelly Brumbelow",
        15,
        11,
    ),
    "jilin": Case(
        f"{_WDST}Jilin including water quality.inp",
        34,
        "One reservoir, with 0.1 m to spare at the peak, first 24 h",
        _DANDY,
        0,
        3,
    ),
    # Each of these has customers under its limit, who then only have to get no worse.
    "ky1": Case(f"{_WDST}ky1.inp", 984, _KENTUCKY, _ORMSBEE, 20, 5),
    "ky11": Case(f"{_WDST}ky11.inp", 846, _KENTUCKY, _ORMSBEE, 20, 24),
    "richmond": Case(
        "exeter-benchmarks/Richmond_skeleton.inp",
        44,
        "Richmond's skeleton: pumps and tanks, 24 h",
        "University of Exeter benchmarks, from Kobus van Zyl",
        15,
        5,
    ),
}
_LICENCES = {
    "CC BY-NC 4.0": r"ky\d+|balerma|fossolo|rural|nytun",
    "CC BY 4.0": "l-town",
    "EUPL-1.2": "anytown|kl|jilin|micropolis",
    "MIT": "generated-.*",
}
"""The networks under each. For all but our own, this is as WaterBenchmarkHub lists them."""


def find_network(
    network: str | Path, encoding: str | None = None, folder: Path = Path()
) -> tuple[InpFile, Mapping[str, Any]]:
    """A named network or instance with its settings, or else a file, relative to `folder`."""
    if instance := find_instance(network):
        inp, _ = find_network(instance.network)
        instance.check_model(inp)
        return inp, instance.settings
    if isinstance(network, str):
        if case := CASES.get(network):
            return replace(read_inp(case.path), name=network, warnings=()), case.settings
        if match := re.fullmatch(r"generated-(\d{1,18})(?:-(\d{1,18}))?", network):
            from .generator import generate

            return InpFile(network, generate(int(match[1]), int(match[2] or 0))), GENERATED_SETTINGS
    path = folder / Path(network).expanduser()
    if not path.exists() and not path.suffix and len(Path(network).parts) == 1:
        known = instances() if re.search(r"_v\d", str(network)) else [*CASES, GENERATED]
        raise InputError(f"{unknown('network', network, known)}, and no such file")
    return modernise(read_inp(path, encoding)), {}


def credit_for(network: str) -> str:
    """Of a named or a generated network."""
    return CASES[network].credit if network in CASES else "Generated by valvebench"


def licence_for(network: str) -> str:
    found = (name for name, networks in _LICENCES.items() if re.fullmatch(networks, network))
    return next(found, "not known")


def input_file(network: str | Path) -> Path:
    """The file that `network` is read from, which no output may replace."""
    if instance := find_instance(network):
        network = instance.network
    return (
        CASES[network].path
        if isinstance(network, str) and network in CASES
        else Path(network).expanduser()
    )
