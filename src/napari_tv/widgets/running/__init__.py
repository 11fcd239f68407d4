"""Calling a task without blocking the window.

Start with `job`, which describes one step and writes its script. `runner` makes the call in a
worker, and `lifetime` cleans up when Qt destroys its owner.
"""
