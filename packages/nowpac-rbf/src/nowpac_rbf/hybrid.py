"""The default model: an RBF over a quadratic, which section 6.1 of the thesis proposes.

About the centre, a function is its Taylor quadratic plus a remainder. Here the remainder is a
quintic polyharmonic spline. Together they interpolate any number of points, and the spline takes up
what a distant point has that is not quadratic. The step uses the quadratic alone.
"""

from dfo_shared.kernels.radial import taylor_covariances
from dfo_shared.models.priors import BestPrior

HYBRID = BestPrior(taylor_covariances)
