from ._data.plan import Plan
from ._data.sample import Data, Sample
from ._errors import *
from ._families.registry import family, family_names
from ._families.general import Family
from ._families.power import PowerFamily
from ._model import Model
from ._systems.conditional import Conditional
from ._systems.ranked import OrderStatistics, SOutOfK
from ._analysis.fit import fit
from ._analysis.estimating import nonparametric
from ._methods.mle import MLE
from ._methods.umvue import UMVUE
from ._methods.bayes import Bayes
from ._methods.lindley import Lindley
from ._methods.mcmc import MCMC
from ._methods.bootstrap import Bootstrap
from ._methods.nonparametric import Nonparametric
from ._methods.priors import Gamma, Normal, Reciprocal
from ._methods.risk import exact_risk
from ._study.simulate import simulate
from ._study.scenario import Scenario, grid
from ._study.results import Study, load_study
