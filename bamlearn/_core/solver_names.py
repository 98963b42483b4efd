"""The values of ``solver=``, apart from the solvers so that ``--help`` need not load them."""

SEARCH_SOLVERS = ("auto", "sat", "ilp", "local_search", "enumeration")
SPECIAL_SOLVERS = ("two_sat", "two_voters", "uniform")
SOLVERS = (*SEARCH_SOLVERS, *SPECIAL_SOLVERS)
