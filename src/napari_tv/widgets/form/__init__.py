"""What the user sees and sets: magicgui fields, and the panel that lays them out.

Start with `panel`. `numbers` and `choices` are the kinds of field, and `guesses` fills in layer
lists. `source` and `destination` are the groups of fields that say what is solved, and where the
result goes. `plot` draws a run's history.
"""
