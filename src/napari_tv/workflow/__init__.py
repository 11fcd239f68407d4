"""The one description of a run, which docks, folder runs and scripts share.

Start with `settings`, which holds what the user meant.
"""
