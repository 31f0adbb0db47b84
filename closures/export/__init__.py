"""A closure for another program: as ONNX, C or Fortran.

`describe.py` states a built-in closure as the steps of `program.py`, and each format prints those.
"""
