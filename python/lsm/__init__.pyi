# The public names. Type checkers read this file, and so does lazy_loader in __init__.py.

from . import datasets as datasets, io as io, plot as plot
from ._core import __version__ as __version__
from ._distributions.base import Distribution as Distribution
from ._estimators.auto import AutoKriging as AutoKriging
from ._estimators.bayesian import BayesianKriging as BayesianKriging
from ._estimators.classifier import KrigingClassifier as KrigingClassifier
from ._estimators.cokriging import Cokriging as Cokriging
from ._estimators.functional import FunctionalKriging as FunctionalKriging
from ._estimators.kriging import Kriging as Kriging
from ._estimators.lattice import LatticeKriging as LatticeKriging
from ._estimators.lsm import Lsm as Lsm
from ._estimators.regression import RegressionKriging as RegressionKriging
from ._fitting.joint import JointLikelihood as JointLikelihood
from ._fitting.kernel_variogram import KernelVariogram as KernelVariogram
from ._fitting.local_likelihood import LocalLikelihood as LocalLikelihood
from ._loading import load as load
from ._models.azimuth import Azimuth as Azimuth
from ._models.box_cox import BoxCox as BoxCox, NormalScore as NormalScore
from ._models.coregionalization import Coregionalization as Coregionalization
from ._models.families import (
    Bessel as Bessel,
    Cauchy as Cauchy,
    Circular as Circular,
    Cubic as Cubic,
    Custom as Custom,
    Exponential as Exponential,
    Gaussian as Gaussian,
    Linear as Linear,
    Matern as Matern,
    Power as Power,
    Spherical as Spherical,
    Stable as Stable,
    Wave as Wave,
)
from ._models.field import ParameterField as ParameterField
from ._models.model import Model as Model, Nugget as Nugget
from ._models.neighborhood import Neighborhood as Neighborhood
from ._models.parameters import Free as Free
from ._models.simulation import simulate as simulate
from ._models.space_time import ProductSum as ProductSum, Separable as Separable, SumMetric as SumMetric
from ._runtime.errors import LsmError as LsmError, LsmWarning as LsmWarning
from ._tiled.estimator import Tiled as Tiled
from ._validation.classes import ClassValidation as ClassValidation
from ._validation.scores import CrossValidation as CrossValidation, Scores as Scores, scores as scores
from ._validation.splitting import BlockKFold as BlockKFold, GapKFold as GapKFold
from ._variograms import (
    find_anchors as find_anchors,
    local_variograms as local_variograms,
    variogram as variogram,
    variogram_cloud as variogram_cloud,
    variogram_from_lags as variogram_from_lags,
    variogram_map as variogram_map,
)
