"""Numba kernels. They are imported only when needed, and release the GIL.

Numba's cache notices changes to a kernel's own file only: after editing `bits.py`, delete
this folder's `__pycache__`.
"""
