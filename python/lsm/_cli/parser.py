"""The command's grammar."""

from __future__ import annotations

import argparse
import difflib
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from lsm._cli import words
from lsm._cli.words import METHODS
from lsm._runtime.errors import LsmError

_EXAMPLES = """examples:
  lsm map samples.csv --value zinc --out zinc.tif --report zinc.html
  lsm map samples.csv --value zinc --at wells.csv --out -
  lsm fit samples.csv --value zinc --out zinc.lsm
  lsm predict zinc.lsm --spacing 40 --out zinc.nc
  lsm totals zinc.lsm --zones parcels.gpkg --threshold 500 --out totals.csv

Run `lsm COMMAND --help` for a command's options."""

_NUMBER_LISTS = ("--bounds", "--spacing", "--block", "--edges", "--threshold", "--thresholds")
_NUMBERS = re.compile(r"[-+]?\.?\d[-+.,\deE]*")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LsmError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from lsm import __version__

        print(f"lsm {__version__}")
        parser.exit()


#: How to read a table. Each has a twin for the file of points, such as --at-x.
TABLE_OPTIONS: dict[str, dict[str, Any]] = {
    "x": {"metavar": "COLUMN", "help": "the east coordinate; found by its usual names unless given"},
    "y": {"metavar": "COLUMN", "help": "the north coordinate"},
    "z": {"metavar": "COLUMN", "help": "a third coordinate"},
    "crs": {"help": "the coordinates' reference system, such as EPSG:28992"},
    "sheet": {"metavar": "NAME", "help": "the workbook's sheet, the layer of points, or the zipped table"},
    "encoding": {"metavar": "NAME", "help": "of text that is not Unicode, such as cp1251"},
    "separator": {"metavar": "SIGN", "type": words.separator, "help": "between cells, such as ';' or tab"},
    "decimal": {"metavar": "SIGN", "help": "the decimal sign, '.' or ','"},
    "header_row": {"metavar": "ROW", "type": int, "help": "the row with the names, from 1; 0 for none"},
    "skip_rows": {
        "metavar": "ROWS",
        "type": words.rows,
        "action": "extend",
        "help": "rows to leave out: 2,17",
    },
    "missing": {"metavar": "CODE", "action": "append", "help": "a code for no value, such as -9999"},
    "censored": {
        "choices": ["model", "half", "limit", "drop"],
        "help": "what a value such as <0.5 becomes; by default it is modelled, where the method can",
    },
    "date_order": {"choices": ["dmy", "mdy", "ymd"], "help": "of day, month and year, as in 01/02/2024"},
    "keep_codes": {"action": "store_const", "const": True, "help": "take -9999 and the like as real values"},
}


def _table(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--value", action="append", metavar="COLUMN", help="the column to map; several as Cd,Ni or 'day*'")
    add("--time", metavar="COLUMN", help="numbers or dates, for a map in space and time")
    add("--exposure", metavar="COLUMN", help="what each count was gathered over, such as hours or people")
    add("--trials", metavar="COLUMN", help="what each count is out of")
    add("--classes", action="append", metavar="COLUMN", help="a covariate or value whose numbers are classes")
    _columns(add)


def _columns(add: Callable[..., Any]) -> None:
    add(
        "--covariate",
        action="append",
        default=[],
        metavar="NAME[=RASTER]",
        help="a column of numbers or classes; a grid takes it from the raster, or from RASTER:BAND",
    )
    add("--legend", action="append", metavar="NAME=1:CLASS,...", help="the classes in a covariate's raster")
    for name, settings in TABLE_OPTIONS.items():
        add(flag(name), **settings)


def _fitting(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    add = parser.add_argument_group("fitting").add_argument
    if several:
        add(
            "--method",
            type=words.methods,
            action="extend",
            metavar="NAMES",
            help=f"some of {', '.join(METHODS)}",
        )
    else:
        add("--method", type=words.method, metavar="NAME", help=f"{', '.join(METHODS)}; the default is auto")
    add("--transform", choices=["none", "box-cox", "log", "sqrt", "normal-score"], help="for skewed values")
    add("--shift", type=words.number, metavar="AMOUNT", help="added before the transform, to lift zeros")
    add(
        "--response",
        choices=["auto", "gaussian", "poisson", "negative-binomial", "binomial"],
        help="for counts; by default it follows --exposure and --trials",
    )
    _model(add)
    add("--neighbors", metavar="COUNT", help="the nearest points to use, all, or auto")
    add("--search-radius", "--radius", type=words.number, metavar="LENGTH", help="use no point farther away")
    add("--per-sector", type=int, metavar="COUNT", help="the most points from each quadrant or octant")
    add("--min-points", type=int, metavar="COUNT", help="a target with fewer gets no value")
    add("--exact", action="store_const", const=True, help="return the datum itself at a data site")
    add("--error-variance", metavar="COLUMN", help="each row's known variance of measurement")
    add("--set", action="append", metavar="NAME=VALUE", help="any other setting, such as levels=4")


def _model(add: Callable[..., Any]) -> None:
    add("--model", help="a family such as spherical, or 'Spherical(scale=900) + Nugget(0.05)'")
    add("--trend", help="constant, linear, quadratic, local, or a known mean")
    add("--geometry", metavar="NAME", help="plane or sphere, if not as detected; a lattice also has ring")


def _tiling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("very many points (each of these fits tile by tile)").add_argument
    add("--scheduler", metavar="ADDRESS", help="of a running Dask cluster, which then does the work")
    add("--tile-size", type=words.number, metavar="LENGTH", help="the longest side of a tile")
    add("--tile-points", type=int, metavar="COUNT", help="the most in a tile; 2.5 million by default")


def _places(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where").add_argument
    add(
        "--spacing",
        type=words.spacing,
        metavar="SIZE",
        help="of the grid's cells; by default about 200 across",
    )
    add(
        "--bounds",
        type=words.numbers,
        metavar="XMIN YMIN XMAX YMAX",
        help="by default the mask's or the data's",
    )
    add("--like", metavar="RASTER", help="take the cells, the CRS and the nodata mask of this raster")
    add("--mask", metavar="POLYGONS", help="a file of polygons; cells outside them are nodata")
    add("--layer", metavar="NAME", help="the mask's layer, if its file has several")
    add("--max-distance", type=words.number, metavar="LENGTH", help="cells farther from all data are nodata")
    _times(add)
    add("--at", metavar="POINTS", help="a table of points, read with --at-x, --at-y, --at-crs and so on")
    for name, settings in TABLE_OPTIONS.items():
        hidden: dict[str, Any] = {**settings, "help": argparse.SUPPRESS}
        add(flag(f"at_{name}"), **hidden)
    add("--at-time", metavar="COLUMN", help=argparse.SUPPRESS)


def _times(add: Callable[..., Any]) -> None:
    add("--times", nargs="+", action="extend", metavar="WHEN", help="a list, FIRST..LAST, or all the data's")
    add("--time-step", metavar="STEP", help="within FIRST..LAST, such as 6h, 7d or 1mo")


def _output(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = parser.add_argument_group("writing").add_argument
    add(
        "--out",
        "-o",
        metavar="FILE",
        help=".tif, .nc, .asc, .vtk, .csv, .tsv, .parquet or .png; - prints CSV",
    )
    add("--float32", action="store_true", help="halve a grid's size")
    return add


def _predictions(parser: argparse.ArgumentParser) -> None:
    _places(parser)
    add = _output(parser)
    add("--report", metavar="FILE.html", help="a page with the maps and their checks")
    add(
        "--quantile",
        type=words.number,
        action="append",
        default=[],
        metavar="P",
        help="add one, such as 0.95",
    )
    add(
        "--above",
        type=words.number,
        action="append",
        default=[],
        metavar="LIMIT",
        help="add the chance of more",
    )
    add("--no-noise", action="store_true", help="leave the nugget out of the uncertainty")
    add("--block", type=words.block, metavar="SIZE", help="predict the mean over a box, or over each cell")


def _map(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE", help="the measurements: CSV, Excel, Parquet or a GIS layer")
    _table(parser)
    _fitting(parser)
    _tiling(parser)
    _predictions(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE", help="the measurements")
    parser.add_argument("--out", "-o", metavar="FILE.lsm", help="where to save the model")
    parser.add_argument("--report", metavar="FILE.html", help="a page with the maps and their checks")
    _table(parser)
    _fitting(parser)
    _tiling(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="MODEL", help="a file from lsm fit, or from save in Python")
    _predictions(parser)
    _columns(parser.add_argument_group("reading the points (--crs is the model's)").add_argument)


def _validate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE", help="the measurements")
    _table(parser)
    _fitting(parser, several=True)
    add = parser.add_argument_group("validating").add_argument
    add("--folds", default="10", metavar="COUNT", help="10 by default; loo leaves one out at a time")
    add(
        "--blocks",
        action="store_true",
        help="hold out whole blocks of the map, to test predicting across gaps",
    )
    add(
        "--no-refit",
        action="store_true",
        help="keep the parameters fitted to all rows: quick, but flattering",
    )
    add("--out", "-o", metavar="FILE", help="write the scores as .csv, .tsv or .parquet; - prints CSV")


def _variogram(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE", help="the measurements")
    _table(parser)
    add = parser.add_argument_group("the variogram").add_argument
    add("--cutoff", type=words.number, metavar="LENGTH", help="by default a third of the data's diagonal")
    add("--lags", type=int, default=15, metavar="COUNT", help="classes of distance; 15 by default")
    add("--edges", type=words.numbers, metavar="LENGTHS", help="the classes' edges, in place of those two")
    add("--min-pairs", type=int, metavar="COUNT", help="leave out the classes with fewer pairs")
    add("--directions", type=int, metavar="COUNT", help="spread evenly from east; by default all are pooled")
    add(
        "--estimator",
        choices=["matheron", "cressie-hawkins"],
        default="matheron",
        help="the second is robust",
    )
    _model(add)
    add("--out", "-o", metavar="FILE", help="a plot (.png, .svg, .pdf) or a table (.csv, .tsv, .parquet, -)")


def _simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE_OR_MODEL", help="the measurements, or a saved model")
    parser.add_argument("--n", "-n", type=int, default=1, metavar="COUNT", help="how many fields to draw")
    parser.add_argument("--noise", action="store_true", help="add the nugget, as in new measurements")
    _table(parser)
    _fitting(parser)
    _places(parser)
    _output(parser)


def _totals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="TABLE_OR_MODEL", help="the measurements, or a saved model")
    add = parser.add_argument_group("the totals").add_argument
    add("--zones", metavar="POLYGONS", help="a file of polygons; by default the whole map")
    add("--layer", metavar="NAME", help="the zones' layer, if their file has several")
    add(
        "--threshold",
        "--thresholds",
        "--above",
        type=words.numbers,
        action="extend",
        metavar="LIMITS",
        help="add the area above each, and the mean there",
    )
    add("--level", type=words.number, metavar="P", help="of the intervals; 0.95 by default")
    add("--n", "-n", type=int, metavar="COUNT", help="the simulated fields that give the intervals")
    add(
        "--bounds",
        type=words.numbers,
        metavar="XMIN YMIN XMAX YMAX",
        help="of the map; by default the data's",
    )
    add("--spacing", type=words.spacing, metavar="SIZE", help="take at least one point in each such cell")
    _times(add)
    add("--no-noise", action="store_true", help="take the nugget as measurement error")
    add("--out", "-o", metavar="FILE", help=".csv, .tsv, .parquet or .gpkg; - prints CSV")
    _table(parser)
    _fitting(parser)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", "-o", default="lsm-demo.png", metavar="FILE", help=".png, .svg or .pdf")
    parser.add_argument("--report", metavar="FILE.html", help="also write the report")


_COMMANDS = {
    "map": (_map, "fit a table of measurements, and predict on a grid or at points"),
    "fit": (_fit, "fit a table of measurements, and save the model"),
    "predict": (_predict, "predict from a saved model, on a grid or at points"),
    "validate": (_validate, "compare methods by cross-validation"),
    "variogram": (_variogram, "compute the empirical variogram, and fit a model to it"),
    "simulate": (_simulate, "draw fields that agree with the measurements"),
    "totals": (_totals, "sum the map over polygons, and find the area above a threshold"),
    "demo": (_demo, "map a day's rain over Switzerland"),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="lsm",
        description="Maps with honest uncertainty from scattered measurements.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, (describe, purpose) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False
        )
        describe(command)
        add = command.add_argument_group("running").add_argument
        add("--seed", type=int, help="of the random numbers")
        add("--jobs", "-j", type=int, metavar="COUNT", help="threads; all cores by default")
        add("--json", action="store_true", help="print the result as JSON")
        add("--quiet", "-q", action="store_true", help="show no notes and no progress, only warnings")
        files = [str(action.metavar) for action in command._get_positional_actions()]
        command.usage = " ".join(["%(prog)s", *files, "[options]"])
    options, unknown = parser.parse_known_args(_join_numbers(arguments) or ["--help"])
    if unknown:
        command, word = commands.choices[options.command], unknown[0].partition("=")[0]
        near = difflib.get_close_matches(word, command._option_string_actions, 1, 0.75)
        command.error(f"did not expect {word!r}" + (f" (did you mean {near[0]}?)" if near else ""))
    options.words = list(arguments)
    return options


def _join_numbers(arguments: Sequence[str]) -> list[str]:
    """Attach numbers to their flags: argparse would take -1e30 for a flag, and a file for one more bound."""
    joined: list[str] = []
    for word in arguments:
        last = joined[-1] if joined else ""
        name, attached, _ = last.partition("=")
        if not _NUMBERS.fullmatch(word):
            joined.append(word)
        elif name in _NUMBER_LISTS or (word[0] == "-" and name[:2] == "--" and name[2:] and not attached):
            joined[-1] += (" " if attached else "=") + word
        else:
            joined.append(word)
    return joined
