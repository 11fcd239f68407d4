"""The public functions: validate, build the problem, pick a solver.

There is a folder for each family. A public module is named after its function, and helpers start
with an underscore. Start at `restoration/denoise.py`.
"""
