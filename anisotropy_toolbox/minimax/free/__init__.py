"""The best of all linear filters for errors of any correlation.

By Cauchy's inequality, ``(sum_j sqrt(d_j) |H_j|)^2`` is the least ``sum_j d_j |H_j|^2 / w_j`` over
weights ``w_j >= 0`` that add up to one. So the best filter is the Kalman filter for white errors
of variance ``d_j / w_j``, where ``j`` runs over the sensors and the lags, at the best weights.
Finding them is a convex problem, that of the optimal design of an experiment.
"""
