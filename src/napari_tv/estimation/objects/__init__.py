"""Detecting round objects, and dividing the image among them. Start with `detection`."""
