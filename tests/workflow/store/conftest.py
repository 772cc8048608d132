import shutil

import pytest

import workflow


@pytest.fixture(scope="module")
def original(request, tmp_path_factory, tiny, client):
    """The store and the result of a tiny study, with the `WORDS` of the test's module."""
    path = tmp_path_factory.mktemp("whole") / "study.zarr"
    return path, workflow.run([*tiny, *request.module.WORDS], path, client)


@pytest.fixture
def whole(original, store):
    """The undisturbed result, of which `store` is a copy."""
    shutil.copytree(original[0], store)
    return original[1]
