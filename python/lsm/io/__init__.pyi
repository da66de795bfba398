# The public names. Type checkers read this file, and so does lazy_loader in __init__.py.

from ._blocks import GridBlocks as GridBlocks
from ._masks import NearData as NearData, PolygonMask as PolygonMask, mask_grid as mask_grid
from ._rasters import sample_raster as sample_raster
from ._samples import Samples as Samples, read_samples as read_samples
from ._table import read_table as read_table
from ._targets import Targets as Targets, read_targets as read_targets
from ._totals import write_totals as write_totals
from ._write import write_grid as write_grid, write_table as write_table
