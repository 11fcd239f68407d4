name: napari-tv
display_name: Total Variation
visibility: public
categories: [Image Processing]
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
  widgets:
    - command: napari-tv.denoise
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: napari-tv.denoise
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
