"""The back ends that several problems share: SAT, HiGHS, enumeration and a Markov chain."""
