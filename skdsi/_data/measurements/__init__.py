"""Measurements travel one way, through these modules in turn.

`reading` takes any spelling of ``d_obs`` apart. `operator` matches it to columns, which is H.
`errors` turns the stated `noise` and `model_error` into C_D. `measurements` joins the three for
the algorithm.
"""
