"""The command `totals`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from lsm._cli.console import Console, print_table
from lsm._cli.region import Region
from lsm._cli.sources import Fitting
from lsm._cli.times import default_times
from lsm._inputs.roles import Encoded
from lsm._runtime.errors import LsmError
from lsm.io._totals import check_totals_output, write_totals
from lsm.io._zones import read_zones


def totals(options: Namespace, console: Console, fitting: Fitting) -> dict[str, Any]:
    if options.out is not None and check_totals_output(options.out) == "GeoPackage" and options.zones is None:
        raise LsmError("a GeoPackage holds polygons; give them with --zones, or write a .csv file")
    if options.layer is not None and options.zones is None:
        raise LsmError("--layer names a layer of the --zones; for the table's layer use --sheet")
    if options.level is not None and not 0 < options.level < 1:
        raise LsmError("--level takes a probability between 0 and 1, such as 0.95")
    zones = None if options.zones is None else read_zones(options.zones, options.layer)
    region = Region(options, fitting.layout)
    for name in region.lacking:
        raise LsmError(f"totals need the covariate {name!r} everywhere; add --covariate {name}=raster.tif")
    times = default_times(fitting.layout) if region.times is None else region.times
    covariates: dict[str, Any] = {
        name: raster if region.legends.get(name) is None else (raster, region.legends[name])
        for name, raster in region.rasters.items()
    }
    given = {name: getattr(options, name) for name in ("level", "n", "bounds", "spacing")}
    settings = {name: value for name, value in given.items() if value is not None}
    settings |= {"include_noise": not options.no_noise, "random_state": options.seed or 0}

    if times is not None:
        settings["times"] = times.view(Encoded)
    table = fitting.fit().totals(zones, options.threshold, covariates=covariates, **settings)
    if options.out is not None:
        write_totals(table, options.out, zones)
    rows: Any = table.rename_axis("zone").reset_index().to_dict("records")
    if options.out is None and not options.json:
        print_table(rows)
    return {"totals": rows}
