PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# pip compiles nothing, which halves the set-up, so Python must keep what it compiles on import.
unexport PYTHONDONTWRITEBYTECODE

QT_LIBRARIES := libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libfontconfig1 \
	libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 \
	libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 \
	libxcb-xfixes0 fonts-dejavu-core

# Qt's offscreen platform has no OpenGL, so a viewer without a screen needs Xvfb.
ifeq ($(shell uname),Linux)
XVFB := env -u WAYLAND_DISPLAY QT_QPA_PLATFORM=xcb xvfb-run -a -s "-screen 0 1280x720x24"
HEADLESS := $(if $(DISPLAY)$(WAYLAND_DISPLAY),,yes)
endif

.PHONY: demo quick soak test test-numerics test-bounds test-docks test-each-dock test-all-docks \
	test-install test-newest test-lowest lint docs benchmarks pictures libraries xvfb

demo: libraries $(if $(HEADLESS),xvfb) $(VENV)/.all
	$(if $(HEADLESS),$(XVFB)) $(BIN)/python scripts/demo.py $(if $(HEADLESS),demo.png)

QUICK_TESTS := tests/core tests/solvers tests/release tests/claims tests/test_docs.py \
	tests/test_layout.py tests/tasks/test_inputs.py
quick: lint
	$(BIN)/pytest -q -x $(QUICK_TESTS)

# SOAK_CASES sets how many cases each property draws.
soak: $(VENV)/.all $(VENV)/.test
	$(BIN)/pytest -q tests/claims --timeout=0 --hypothesis-profile=soak --hypothesis-show-statistics

# The docks come last, when the numerical tests have filled numba's cache for them.
test: libraries xvfb $(VENV)/.all $(VENV)/.test $(VENV)/.docs
	$(MAKE) -j2 test-numerics test-bounds test-install lint docs test-docks

test-numerics: $(VENV)/.all $(VENV)/.test
	$(BIN)/pytest -q --ignore tests/widgets

# numba's cache does not tell checked kernels from plain ones, so these get a folder of their own.
test-bounds: $(VENV)/.all $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=0 NUMBA_CACHE_DIR="$(abspath $(VENV))/checked-kernels" \
		$(BIN)/pytest -q --disable-warnings tests/tasks/test_properties.py -k any_small_shape

# In two halves, to keep both cores busy.
SHARED_DOCK_TESTS := $(addprefix tests/widgets/,test_every_dock.py test_examples.py form layers \
	test_chain.py test_released_docks.py)
test-docks: test-each-dock test-all-docks

test-each-dock: $(VENV)/.all $(VENV)/.test
	$(XVFB) $(BIN)/pytest -q tests/widgets $(addprefix --ignore=,$(SHARED_DOCK_TESTS))

test-all-docks: $(VENV)/.all $(VENV)/.test
	$(subst -a,-a -n 150,$(XVFB)) $(BIN)/pytest -q $(SHARED_DOCK_TESTS)

test-install: $(VENV)/.all $(VENV)/.test
	$(XVFB) $(BIN)/python scripts/check_install.py

# These two install afresh on each run. TESTS picks what pytest runs.
NEWEST_PYTHON ?= 3.14
LOWEST_PYTHON := 3.11
TESTS ?= tests
OTHER = $(abspath $(VENV))/$(@:test-%=%)
INSTALL_OTHER = $(BIN)/uv pip install --quiet --python "$(OTHER)" --only-binary :all: \
	--no-binary napari-tv --editable ".[all,test]"

# Versions of numba overwrite each other's kernels, so each has a cache of its own.
define TEST_OTHER
NUMBA_CACHE_DIR="$(OTHER)-kernels" "$(OTHER)/bin/python" scripts/check_tasks.py
NUMBA_CACHE_DIR="$(OTHER)-kernels" $(XVFB) "$(OTHER)/bin/python" -m pytest -q $(TESTS)
endef

test-newest: libraries xvfb $(BIN)/uv
	scripts/python-environment $(BIN)/uv $(NEWEST_PYTHON) "$(OTHER)"
	$(INSTALL_OTHER)
	$(TEST_OTHER)

test-lowest: libraries xvfb $(BIN)/uv
	scripts/python-environment $(BIN)/uv $(LOWEST_PYTHON) "$(OTHER)"
	$(BIN)/python scripts/lowest_versions.py >$(VENV)/lowest.txt
	$(INSTALL_OTHER) --constraints $(VENV)/lowest.txt
	$(TEST_OTHER)

lint: $(VENV)/.all $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate src/napari_tv/napari.yaml

benchmarks: $(VENV)/.all
	scripts/system-packages g++ liblapacke-dev
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks --write $(if $(DATA),--data "$(DATA)") $(ONLY)

pictures: libraries xvfb $(VENV)/.all
	$(XVFB) $(BIN)/python scripts/pictures.py $(ONLY)

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

libraries:
	@scripts/system-packages $(QT_LIBRARIES)

xvfb:
	@scripts/system-packages xvfb xauth

$(BIN)/pip:
	@$(PYTHON) -c "import ensurepip" 2>/dev/null || scripts/system-packages python3-venv
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

$(VENV)/.all $(VENV)/.test $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	@touch $@
