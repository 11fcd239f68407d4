"""What is read off an image, as opposed to minimised: defects, noise, appearance and objects.

Start with `inspection`, which every task uses. `appearance` models classes of pixels, and
`objects` detects round objects. `sure` and `blurred_scene` estimate a restoration's weight.
"""
