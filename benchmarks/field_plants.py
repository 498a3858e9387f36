"""The plants of the measured sets, each with the first guesses that a handbook would give."""

import math

from neural_mhe.plants import CoupledPlant, HyperbolicPlant, ParabolicPlant

DEPTHS = [0, 0.071, 0.124, 0.199, 0.276, 0.353, 0.423, 0.505, 0.582, 0.74, 0.884, 1.099]
INNER_SENSORS = {f"col{number}": depth for number, depth in enumerate(DEPTHS[1:-1], 2)}
TUNDRA_SENSORS = {"Soil2Temp_C": 0.084, "Soil3Temp_C": 0.196}


def frozen_ground(thicknesses: list[float], top: str, bottom: str, sensors: dict[str, float]) -> ParabolicPlant:
    conductivities = {f"{name}{layer}": guess for layer in "123" for name, guess in (("kf", 2), ("kt", 1.2))}
    return ParabolicPlant(
        parameters={"L": 1e8, "w": 0.1, "Tf": -0.1} | conductivities,
        define={"liquid": "w/(w + max(Tf - u, 0))"},
        layers=[
            {"thickness": each, "conductivity": f"kf{i}*(1 - liquid) + kt{i}*liquid", "enthalpy": "2.2e6*u + L*liquid"}
            for i, each in enumerate(thicknesses, 1)
        ],
        start="readings",
        left={"value": top},
        right={"value": bottom},
        measurements={name: {"value": depth} for name, depth in sensors.items()},
    )


PERMAFROST = frozen_ground([0.124, 0.299, 0.676], "col1", "col12", INNER_SENSORS)
TUNDRA = frozen_ground([0.084, 0.112, 0.119], "Soil1Temp_C", "Soil4Temp_C", TUNDRA_SENSORS)
GAUGES = {"G6": 2.18, "G7": 4.36, "G8": 5.82, "G9": 7.29, "G10": 7.76}
FLUME = CoupledPlant(
    length=8.19,
    define={"depth": {"x": [0, 4.36, 7.29, 8.19], "values": [0.218, 0.136, 0.116, 0.047]}},
    fields={
        "level": {"flux": "depth*speed", "left": {"value": "G5"}, "start": 0},
        "speed": {"flux": "9.81*level", "right": {"value": 0}, "start": 0},
    },
    measurements={name: {"reads": "level", "at": x} for name, x in GAUGES.items()},
)
# Long waves, in millimetres. c scales the depth, in place of the dispersion that they lack.
WAVE_TANK = CoupledPlant(
    length=36,
    parameters={"c": 0.873, "f": 0.0},
    define={"depth": {"x": [0, 7.97, 20, 24, 30.03, 36], "values": [800, 800, 200, 200, 800, 800]}},
    fields={
        "level": {"flux": "(c*depth + level - 800)*speed", "left": {"value": "x1"}, "start": 800},
        "speed": {"flux": "0.00981*level + speed^2/2", "source": "-f*speed", "start": 0},
    },
    measurements={f"x{n}": {"reads": "level", "at": x} for n, x in enumerate((6.4, 17, 23, 27.4, 34), 2)},
)
# x is the share of the tank's volume, from the bottom, and the time is in minutes. It holds 45 gallons.
HEATER = CoupledPlant(
    length=1,
    inputs={"flow": "FlowRate(gal/min)", "power": "PowerIn(W)", "room": "AmbientT(C)", "cold": "InletT(C)"},
    parameters={"cop": 3, "top": 0.4, "mix": 0.05},
    fields={
        "water": {
            "velocity": "flow/45",
            "conductivity": "3e-5 + mix*flow/45*exp(-x/0.2) + 0.002*coil",
            "source": "coil*exp(-x/top)/(top*(1 - exp(-1/top))) + 1.2e-4*(room - water)",
            "left": {"exchange": "flow/45", "ambient": "cold"},
            "right": {"flux": 0},
        }
    },
    lumps={
        "coil": {"capacity": 3, "source": "cop*power*60/(45*3.785*4180) - coil", "start": 0, "bounds": [0, math.inf]}
    },
    measurements={f"TankT{n}(C)": {"reads": "water", "at": round((n - 0.5) / 6, 3)} for n in range(1, 7)},
)
MILE = 1609.344
ROAD_CELL = 0.02 * MILE
RADAR_CELLS = (5, 22, 29, 51, 63, 83, 92, 115, 145, 176, 196)
RADARS = {f"r{number}": round(ROAD_CELL * cell) for number, cell in enumerate(RADAR_CELLS)}
# The speed on a freeway, whose jams drift against the traffic.
ROAD = ParabolicPlant(
    length=6405,
    parameters={"v": 5.5, "D": 100},
    velocity="v",
    diffusivity="D",
    left={"gradient": 0},
    right={"gradient": 0},
    measurements={name: {"value": x} for name, x in RADARS.items()},
)
CELL = ParabolicPlant(
    geometry="cylinder",
    length=0.0129,
    parameters={"k": 0.6, "c": 2e6, "h": 20},
    inputs=["current", "voltage"],
    conductivity="k",
    capacity="c",
    source="current*(voltage - 3.3)/3.42e-5",
    right={"exchange": "h", "ambient": "air"},
    measurements={"surface": {"value": 0.0129}, "core": {"value": 0}},
)
PIPE = HyperbolicPlant(
    parameters={"mass": 50, "loss": 2e-4, "ground": 0, "drop": 0},
    inputs={"flow": "col9", "outdoor": "col10", "supply": "col2"},
    speed="max(flow, 0)/mass",
    source="-loss*(u - outdoor - ground)",
    right={"value": "supply - drop"},
    start="readings",
    measurements={"col5": {"value": 0}},
)
BOREHOLE = ParabolicPlant(
    geometry="cylinder",
    inner_radius=0.03,
    parameters={"grout": 1, "sand": 2},
    inputs=["power"],
    layers=[
        {"thickness": 0.033, "conductivity": "grout", "capacity": 3.8e6},
        {"thickness": 0.85, "conductivity": "sand", "capacity": 2.55e6},
    ],
    left={"flux": "power/(2*pi*0.03*18.3)"},
    right={"value": 22.09},
    start=22.09,
    measurements={"fluid": {"value": 0}},
)
HEATED_STEEL = ParabolicPlant(
    length=0.01,
    conductivity=13.5,
    capacity=7850 * 490,
    parameters={"q": 0},
    unknown=["q"],
    left={"flux": "q"},
    right={"exchange": 13.5, "ambient": "T_amb"},
    measurements={"Temperature": {"value": 0.00445}},
)
