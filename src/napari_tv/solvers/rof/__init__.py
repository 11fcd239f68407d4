"""Plain TV denoising, min ½‖u − g‖² + TV(u), by iterations or graph cuts.

Start at `solve.py`. `certificate.py` proves the error bound that all of restoration reports.
"""
