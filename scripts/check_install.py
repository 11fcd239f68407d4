"""Install into a clean environment outside the checkout, and use every dock and the manual.

Does so under PySide6 and under PyQt5; the tests run under PyQt6.
Installs a freshly built wheel, or the requirement given, such as git+file:///path/to/clone.
"""

import os
import platform
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

SESSION = r"""
import os, re, sys, napari, napari_tv, qtpy
from napari_tv.widgets.form.manual import manual_folder
from npe2 import PluginManifest

assert napari_tv.__file__.startswith(sys.prefix), napari_tv.__file__
assert qtpy.API_NAME.lower() == os.environ["QT_API"], qtpy.API_NAME
manual = manual_folder()
assert manual.is_relative_to(sys.prefix) and (manual / "index.md").exists(), manual
for page in manual.glob("*.md"):
    for name in re.findall(r"\]\(([\w/.-]+)[#)]", page.read_text(encoding="utf-8")):
        assert (manual / name).exists(), f"{page.name} links to {name}, which is not installed"
viewer = napari.Viewer()
(noisy,) = viewer.open_sample("napari-tv", "noisy_camera")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")
dock.set(image=noisy, weight=20)
dock.run_button.click()
(denoised,) = dock.wait()
assert 15 < (denoised.data - noisy.data).std() < 25
for widget in PluginManifest.from_distribution("napari-tv").contributions.widgets:
    frame, dock = viewer.window.add_plugin_dock_widget("napari-tv", widget.display_name)
    assert (manual / dock.page).exists(), dock.page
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
    bindings = ["pyside6"]
    if platform.machine().lower() not in ("aarch64", "arm64") or sys.platform == "darwin":
        bindings.append("pyqt5")  # elsewhere it has no wheel
    extras = f"napari[{','.join(bindings)}]"
    subprocess.run([*install, *requirements, extras], check=True, cwd=folder)
    for binding in bindings:
        environment = os.environ | {"QT_API": binding}
        subprocess.run([python, "-c", SESSION], check=True, cwd=folder, env=environment)
