name: napari-tv
display_name: Total Variation
visibility: public
categories: [Image Processing, Segmentation]
contributions:
  commands:
    - id: napari-tv.denoise
      title: Denoise (total variation)
      python_name: napari_tv.widgets.denoise:DenoiseDock
    - id: napari-tv.noisy_camera
      title: Open the noisy photograph
      python_name: napari_tv.samples:noisy_camera
    - id: napari-tv.noisy_tissue
      title: Open the noisy tissue section
      python_name: napari_tv.samples:noisy_tissue
    - id: napari-tv.noisy_nuclei
      title: Open the noisy nuclei
      python_name: napari_tv.samples:noisy_nuclei
    - id: napari-tv.time_lapse
      title: Open the lazy time-lapse
      python_name: napari_tv.samples:time_lapse
    - id: napari-tv.deconvolve
      title: Deconvolve (total variation)
      python_name: napari_tv.widgets.deconvolve:DeconvolveDock
    - id: napari-tv.widefield_cell
      title: Open the widefield cell
      python_name: napari_tv.samples:widefield_cell
    - id: napari-tv.blurred_camera
      title: Open the blurred photograph
      python_name: napari_tv.samples:blurred_camera
    - id: napari-tv.blurred_shells
      title: Open the blurred membranes
      python_name: napari_tv.samples:blurred_shells
    - id: napari-tv.segment
      title: Segment (total variation)
      python_name: napari_tv.widgets.segment:SegmentDock
    - id: napari-tv.astronaut_with_strokes
      title: Open the portrait with strokes
      python_name: napari_tv.samples:astronaut_with_strokes
    - id: napari-tv.junction
      title: Open the noisy junction
      python_name: napari_tv.samples:junction
    - id: napari-tv.stereo
      title: Stereo (total variation)
      python_name: napari_tv.widgets.stereo:StereoDock
    - id: napari-tv.motorcycle
      title: Open the stereo pair
      python_name: napari_tv.samples:motorcycle
    - id: napari-tv.curvature_flow
      title: Curvature flow (total variation)
      python_name: napari_tv.widgets.curvature_flow:CurvatureFlowDock
    - id: napari-tv.balloon
      title: Balloon (total variation)
      python_name: napari_tv.widgets.balloon:BalloonDock
    - id: napari-tv.measure
      title: Measure objects
      python_name: napari_tv.widgets.measure_dock:MeasureDock
    - id: napari-tv.count_objects
      title: Find and count objects
      python_name: napari_tv.widgets.balloon:BalloonDock
    - id: napari-tv.smooth_outlines
      title: Smooth outlines
      python_name: napari_tv.widgets.curvature_flow:CurvatureFlowDock
    - id: napari-tv.stereo_depth
      title: Depth from a stereo pair
      python_name: napari_tv.widgets.stereo:StereoDock
    - id: napari-tv.stained_cells
      title: Open the cells in three channels
      python_name: napari_tv.samples:stained_cells
    - id: napari-tv.crowded_cells
      title: Open the crowded cells with examples
      python_name: napari_tv.samples:crowded_cells
    - id: napari-tv.dividing_nuclei
      title: Open the movie of dividing nuclei
      python_name: napari_tv.samples:dividing_nuclei
    - id: napari-tv.blob
      title: Open the jagged shapes
      python_name: napari_tv.samples:blob
    - id: napari-tv.l_shape
      title: Open the L-shaped prism
      python_name: napari_tv.samples:l_shape
    - id: napari-tv.crystal_seed
      title: Open the crystal seed
      python_name: napari_tv.samples:crystal_seed
    - id: napari-tv.lumpy_ball
      title: Open the lumpy ball
      python_name: napari_tv.samples:lumpy_ball
    - id: napari-tv.crystal_seed_3d
      title: Open the crystal seed in 3D
      python_name: napari_tv.samples:crystal_seed_3d
    - id: napari-tv.coins_with_seeds
      title: Open the coins with seeds
      python_name: napari_tv.samples:coins_with_seeds
    - id: napari-tv.read
      title: Open a CZI, ND2, LIF, MRC or OME companion file
      python_name: napari_tv.napari_reader:get_reader
  readers:
    - command: napari-tv.read
      accepts_directories: false
      filename_patterns:
        - "*.czi"
        - "*.nd2"
        - "*.lif"
        - "*.mrc"
        - "*.map"
        - "*.ccp4"
        - "*.rec"
        - "*.mrcs"
        - "*.st"
        - "*.ali"
        - "*.preali"
        - "*.ome"
  widgets:
    - command: napari-tv.count_objects
      display_name: Find and count objects
    - command: napari-tv.measure
      display_name: Measure
    - command: napari-tv.denoise
      display_name: Denoise
    - command: napari-tv.deconvolve
      display_name: Deconvolve
    - command: napari-tv.segment
      display_name: Segment
    - command: napari-tv.smooth_outlines
      display_name: Smooth outlines
    - command: napari-tv.stereo_depth
      display_name: Depth from a stereo pair
    # The same docks under the titles that released scripts open them by.
    - command: napari-tv.balloon
      display_name: Balloon
    - command: napari-tv.curvature_flow
      display_name: Curvature flow
    - command: napari-tv.stereo
      display_name: Stereo
  menus:
    napari/layers/filter:
      - command: napari-tv.smooth_outlines
      - command: napari-tv.deconvolve
      - command: napari-tv.denoise
    napari/layers/segment:
      - command: napari-tv.count_objects
      - command: napari-tv.segment
    napari/layers/measure:
      - command: napari-tv.measure
    napari/layers/register:
      - command: napari-tv.stereo_depth
  sample_data:
    - command: napari-tv.noisy_camera
      key: noisy_camera
      display_name: "Denoise: photograph"
    - command: napari-tv.noisy_tissue
      key: noisy_tissue
      display_name: "Denoise: tissue (colour)"
    - command: napari-tv.noisy_nuclei
      key: noisy_nuclei
      display_name: "Denoise: nuclei (3D)"
    - command: napari-tv.time_lapse
      key: time_lapse
      display_name: "Denoise: long time-lapse (lazy)"
    - command: napari-tv.widefield_cell
      key: widefield_cell
      display_name: "Deconvolve: widefield cell (3D)"
    - command: napari-tv.blurred_camera
      key: blurred_camera
      display_name: "Deconvolve: photograph"
    - command: napari-tv.blurred_shells
      key: blurred_shells
      display_name: "Deconvolve: membranes with PSF (3D)"
    - command: napari-tv.astronaut_with_strokes
      key: astronaut_with_strokes
      display_name: "Segment: portrait with strokes"
    - command: napari-tv.junction
      key: junction
      display_name: "Segment: four noisy colours"
    - command: napari-tv.motorcycle
      key: motorcycle
      display_name: "Depth from a stereo pair: motorcycle"
    - command: napari-tv.blob
      key: blob
      display_name: "Smooth outlines: jagged shapes"
    - command: napari-tv.l_shape
      key: l_shape
      display_name: "Smooth outlines: L-shape (3D)"
    - command: napari-tv.crystal_seed
      key: crystal_seed
      display_name: "Grow a crystal: seed"
    - command: napari-tv.lumpy_ball
      key: lumpy_ball
      display_name: "Smooth outlines: ball to cube (3D)"
    - command: napari-tv.crystal_seed_3d
      key: crystal_seed_3d
      display_name: "Grow a crystal: seed (3D)"
    - command: napari-tv.coins_with_seeds
      key: coins_with_seeds
      display_name: "Count objects: coins with seeds"
    - command: napari-tv.crowded_cells
      key: crowded_cells
      display_name: "Count objects: crowded cells with examples"
    - command: napari-tv.dividing_nuclei
      key: dividing_nuclei
      display_name: "Count objects: dividing nuclei (movie)"
    - command: napari-tv.stained_cells
      key: stained_cells
      display_name: "Measure: cells in three channels"
