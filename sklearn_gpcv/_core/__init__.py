"""The method of Petit et al. (2020): three maps, and the gradient back through them.

==========================  ================  ======================================
Map                         In the paper      Here
==========================  ================  ======================================
theta -> K                  Gamma             `covariance`
K -> (mean, variance)       rho, equation 2   `leave_one_out`; `folds`, for others
(mean, variance) -> loss    phi, equation 1   `criteria`
The gradient                equation 4        `objective`
Its step from rho back to K Algorithm 1       `leave_one_out.adjoint`
==========================  ================  ======================================

All of these are functions of arrays, and know no estimator.
"""
