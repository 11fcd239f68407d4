"""The one description of a run, which docks, folder runs and scripts share.

Start with `settings`, which holds what the user meant. `axes` says which axis of an image is what,
and `steps` turns settings and an image into a task's call and its result.
"""
