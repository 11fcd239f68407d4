"""The classes that docks are built on.

Start with `dock`, which ties a form to its runs and to the viewer. `restoration`, `labeling` and
`fronts` add what the docks of each family share. `canvas` guards the removal of layers.
"""
