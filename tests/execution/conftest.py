import pytest

from support.studies import Studies, demo_sections


@pytest.fixture(scope="session")
def sections(small_demo):
    found = demo_sections(small_demo)
    return {"source": found["source"], "climate": {"temperature": found["climate"]["temperature"]}}


@pytest.fixture(scope="session")
def undisturbed(sections, tmp_path_factory, scheduler):
    return Studies(tmp_path_factory.mktemp("undisturbed"), scheduler).run(
        cluster={"block_size": 12}, **sections
    )
