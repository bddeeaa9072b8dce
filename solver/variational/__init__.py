"""The default estimator: Gauss-Newton steps under a prior that is learned from the data.

    x_ij = b_i + c_j + u_i . v_j + noise,        [u_i, b_i] ~ N(W' f_i, s_i Sigma), and likewise for columns

`W' f_i` is GNIMC's term, and the deviation from it is GNMR's free factor. The noise variance is a
product of one factor for the row and one for the column. Entries that the model cannot explain are
set aside, as in RGNMR. Each embedding keeps a Gaussian posterior, and `W`, `Sigma`, the scales `s` and
the noise are re-estimated after every step by variational EM, so nothing is left to tune.

References
----------
Lim and Teh (2007). Variational Bayesian approach to movie rating prediction. KDD Cup and Workshop.
MacKay (1992). Bayesian interpolation. Neural Computation 4(3).
"""
