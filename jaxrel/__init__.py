"""Multicomponent stress-strength reliability with JAX.

The names listed here, and the modules `datasets`, `plots`, `pure` and `special`, are the public interface. Importing it
changes no global setting: `fit`, `simulate` and `check` enter float64 themselves.
"""

from . import datasets, plots, pure, special
from ._analysis.analysis import nonparametric
from ._analysis.checking.check import check
from ._analysis.checking.family import check_family
from ._analysis.checking.report import Mismatch, Report
from ._analysis.compare import compare
from ._analysis.fit import Fit, estimate, fit
from ._analysis.goodness import GoodnessOfFit, SampleFit, fit_sample
from ._analysis.hypotheses import HypothesisTest
from ._analysis.importance import importance, sensitivity
from ._analysis.result import Estimates, Result
from ._data.plan import Plan
from ._data.sample import Data, Sample
from ._data.schemes.inspections import Inspections
from ._data.schemes.life_test import LifeTest
from ._data.schemes.random_censoring import RandomCensoring
from ._data.schemes.ranked_sets import RankedSets
from ._data.schemes.records import Records
from ._data.stack import stack
from ._dependence.copula import Copula
from ._dependence.shock import CommonShock
from ._errors import EstimateWarning, FitError, InputError
from ._families.effects import Arrhenius, Batch, Log
from ._families.general import Family
from ._families.power import PowerFamily
from ._families.registry import family, family_names, shifted
from ._files.reading import read, read_sample
from ._io.tables.latex_text import Latex
from ._io.tables.table import Table
from ._methods.base import Estimate, Method
from ._methods.bayesian.bayes import Bayes
from ._methods.bayesian.lindley import Lindley
from ._methods.bayesian.losses import GeneralEntropy, Linex, SquaredError
from ._methods.bayesian.mcmc import MCMC
from ._methods.bayesian.posterior import log_posterior
from ._methods.bayesian.priors import Gamma, Normal, Reciprocal
from ._methods.bayesian.tierney_kadane import TierneyKadane
from ._methods.criteria import MPS, MinimumDistance
from ._methods.likelihood.mle import MLE
from ._methods.likelihood.two_stage import TwoStage
from ._methods.pivots.pivotal import Pivotal
from ._methods.pivots.risk import exact_risk
from ._methods.pivots.umvue import UMVUE
from ._methods.resampling.bootstrap import Bootstrap
from ._methods.resampling.nonparametric import Nonparametric
from ._model.custom import CustomModel
from ._model.model import Model
from ._quantities.at import At, Crossing
from ._quantities.difference import Difference
from ._quantities.function import Function
from ._quantities.load_factor import LoadFactor
from ._quantities.parameter import Parameter
from ._quantities.quantile import Quantile
from ._quantities.rated_load import RatedLoad
from ._report.report import report
from ._runtime.version import __version__
from ._study.planning.best_scheme import BestScheme, best_scheme
from ._study.planning.demonstration import Demonstration, demonstration
from ._study.planning.precision import Precision, precision
from ._study.planning.sample_size import SampleSize, sample_size
from ._study.results import Study, load_study
from ._study.scenario import Scenario, grid
from ._study.simulate import simulate
from ._study.study_file import read_study
from ._systems.coherent import Coherent
from ._systems.consecutive import Consecutive
from ._systems.custom import CustomSystem
from ._systems.load_sharing import LoadSharing
from ._systems.modified import Conditional, Repeated
from ._systems.ranked import OrderStatistics, SOutOfK
from ._systems.separate import SeparateStresses

__all__ = [
    "MCMC",
    "MLE",
    "MPS",
    "UMVUE",
    "Arrhenius",
    "At",
    "Batch",
    "Bayes",
    "BestScheme",
    "Bootstrap",
    "Coherent",
    "CommonShock",
    "Conditional",
    "Consecutive",
    "Copula",
    "Crossing",
    "CustomModel",
    "CustomSystem",
    "Data",
    "Demonstration",
    "Difference",
    "Estimate",
    "EstimateWarning",
    "Estimates",
    "Family",
    "Fit",
    "FitError",
    "Function",
    "Gamma",
    "GeneralEntropy",
    "GoodnessOfFit",
    "HypothesisTest",
    "InputError",
    "Inspections",
    "Latex",
    "LifeTest",
    "Lindley",
    "Linex",
    "LoadFactor",
    "LoadSharing",
    "Log",
    "Method",
    "MinimumDistance",
    "Mismatch",
    "Model",
    "Nonparametric",
    "Normal",
    "OrderStatistics",
    "Parameter",
    "Pivotal",
    "Plan",
    "PowerFamily",
    "Precision",
    "Quantile",
    "RandomCensoring",
    "RankedSets",
    "RatedLoad",
    "Reciprocal",
    "Records",
    "Repeated",
    "Report",
    "Result",
    "SOutOfK",
    "Sample",
    "SampleFit",
    "SampleSize",
    "Scenario",
    "SeparateStresses",
    "SquaredError",
    "Study",
    "Table",
    "TierneyKadane",
    "TwoStage",
    "__version__",
    "best_scheme",
    "check",
    "check_family",
    "compare",
    "datasets",
    "demonstration",
    "estimate",
    "exact_risk",
    "family",
    "family_names",
    "fit",
    "fit_sample",
    "grid",
    "importance",
    "load_study",
    "log_posterior",
    "nonparametric",
    "plots",
    "precision",
    "pure",
    "read",
    "read_sample",
    "read_study",
    "report",
    "sample_size",
    "sensitivity",
    "shifted",
    "simulate",
    "special",
    "stack",
]
