import inspect
import subprocess
import sys

import pytest

import napari_tv as tv
from napari_tv.core.parameters import Role
from napari_tv.tasks.specs import SPECS

FUNCTIONS = {name: spec for name, spec in SPECS.items() if name != "measure"}


@pytest.mark.parametrize("spec", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_table_lists_its_functions_arguments_and_defaults(spec):
    arguments = inspect.signature(getattr(tv, spec.name)).parameters
    assert sorted(arguments) == sorted([spec.main, *(param.name for param in spec.params)])
    for param in spec.params:
        default = arguments[param.name].default
        if param.role is not Role.PER_IMAGE and default is not inspect.Parameter.empty:
            assert param.default == default, param.name


def test_settings_need_no_numba():
    code = (
        "import sys; sys.modules['numba'] = None; from napari_tv.files import Settings; "
        "Settings('denoise', {'regularizer': 'tgv'}); Settings('balloon', {'diameter': 9})"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
