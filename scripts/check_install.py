"""Install into a clean environment outside the checkout, with PySide6, and use every dock.

Installs a freshly built wheel, or the requirement given, such as git+file:///path/to/clone.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

SESSION = """
import sys, napari, napari_tv, qtpy
from npe2 import PluginManifest

assert napari_tv.__file__.startswith(sys.prefix), napari_tv.__file__
viewer = napari.Viewer()
(noisy,) = viewer.open_sample("napari-tv", "noisy_camera")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")
dock.set(weight=20)
dock.run_button.click()
(denoised,) = dock.wait()
assert 15 < (denoised.data - noisy.data).std() < 25
for widget in PluginManifest.from_distribution("napari-tv").contributions.widgets:
    frame, dock = viewer.window.add_plugin_dock_widget("napari-tv", widget.display_name)
    dock.reset_button.click()
    viewer.window.remove_dock_widget(frame)
viewer.close()
print("The installed plugin works under", qtpy.API_NAME)
"""

with tempfile.TemporaryDirectory() as name:
    folder = Path(name).resolve()
    venv.create(folder / "env", symlinks=sys.platform != "win32")
    python = folder / "env" / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    requirements = sys.argv[1:]
    if not requirements:  # by way of the sdist, so that a file missing from either one shows
        build = [sys.executable, "-m", "build", "--outdir", folder, Path(__file__).parents[1]]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        requirements = list(folder.glob("*.whl"))
    install = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
    subprocess.run([*install, *requirements, "napari[pyside6]"], check=True, cwd=folder)
    subprocess.run([python, "-c", SESSION], check=True, cwd=folder)
