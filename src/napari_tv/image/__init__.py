"""Images as the user thinks of them: pixels with named axes, a voxel size and channels.

Start with `calibrated`, and then `calibration`. `measurements` makes a table of labelled objects.
"""
