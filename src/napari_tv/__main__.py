"""`python -m napari_tv` is the `napari-tv` command."""

from .files.command import main

if __name__ == "__main__":
    raise SystemExit(main())
