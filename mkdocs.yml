site_name: napari-tv
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
  navigation_depth: 2
extra_css: [manual.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            # The docstrings give types in words, and name shared arguments in one line.
            docstring_options: {warnings: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Contents: index.md
  - tutorial.md
  - How to:
      - count-cells.md
      - touching-nuclei.md
      - teach.md
      - correct.md
      - measure-channel.md
      - follow-cells.md
      - denoise-movie.md
      - too-smooth.md
      - deconvolve-stack.md
      - plate.md
      - cite.md
  - Reference:
      - docks.md
      - balloon.md
      - measure.md
      - denoise.md
      - deconvolve.md
      - segment.md
      - curvature-flow.md
      - stereo.md
      - formats.md
      - files.md
      - pipelines.md
      - flawed-images.md
      - large-data.md
      - conventions.md
      - api.md
      - platforms.md
      - benchmarks.md
  - The mathematics:
      - math-restoration.md
      - math-objects.md
      - math-labelling.md
      - papers.md
      - architecture.md
