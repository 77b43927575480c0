from pathlib import Path

import pytest


def _keep_skips_local(parent, **path):
    """launch_testing imports each file early, so one that skips would skip its whole folder."""
    outcome = yield
    if outcome.excinfo and outcome.excinfo[0] is pytest.skip.Exception:
        outcome.force_result(pytest.Module.from_parent(parent, **path))


if pytest.__version__.startswith("6."):  # Humble's

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(path, parent):
        yield from _keep_skips_local(parent, fspath=path)

else:

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(module_path, parent):
        yield from _keep_skips_local(parent, path=module_path)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and samples, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings").is_dir():
        pytest.skip("the shared recordings are not beside this checkout")
    return folder
