"""Numba kernels, which release the GIL. Those that tiny inputs use also run as plain Python.

Numba's cache notices changes to a kernel's own file only: after editing `compiler.py`, delete
this folder's `__pycache__`.
"""
