import pandapower_scopf  # noqa: F401  (attaches pp.runscopf_pr)
