"""The public interface only grows."""

from tests.compatibility.interface import public_interface
from tests.compatibility.recording import RELEASE


def test_every_released_route_field_flag_setting_and_name_is_still_there():
    released = set((RELEASE / "interface.txt").read_text().splitlines())
    assert sorted(released - public_interface()) == []
