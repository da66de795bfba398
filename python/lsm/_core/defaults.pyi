__all__ = [
    "AVERAGE",
    "CALIBRATE",
    "COKRIGING_EXACT",
    "DRAWS",
    "EFFORT",
    "ESTIMATOR",
    "FOLDS",
    "KERNEL",
    "KRIGING_METHOD",
    "LAG_CLASSES",
    "LEVEL",
    "LEVELS",
    "MAX_ITERATIONS",
    "MAX_PAIRS",
    "NORMALIZE",
    "N_ANGLES",
    "N_LAGS",
    "OVERLAP",
    "PRUNE",
    "SCORING",
    "TILES",
    "TOLERANCE",
]

KRIGING_METHOD: str
COKRIGING_EXACT: bool
DRAWS: int
LEVEL: float

TILES: int
N_ANGLES: int
N_LAGS: int
KERNEL: str
AVERAGE: str
FOLDS: int
SCORING: str
CALIBRATE: bool

LEVELS: int
NORMALIZE: bool
OVERLAP: float

LAG_CLASSES: int
TOLERANCE: float
ESTIMATOR: str
MAX_PAIRS: int

PRUNE: float
EFFORT: int
MAX_ITERATIONS: int
