"""Images as the user thinks of them: pixels with named axes, a voxel size and channels.

Start with `calibration`. `measurements` makes the table of a label image's objects.
"""
