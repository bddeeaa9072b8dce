"""Hold-outs, metrics, calibration and outlier screening, for every estimator."""
