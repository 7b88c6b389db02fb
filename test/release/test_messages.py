"""The released messages. One more field would make every recorded bag unreadable."""

import json

import pytest

serialization = pytest.importorskip("rclpy.serialization")
messages = pytest.importorskip("ros_locpower.msg")

NAMES = (
    "AccuracyRequest AgentAccuracy AgentStatus AnchorPower AnchorRange AnchorState AnchorStatus "
    "PowerCommand Ranges RangingSchedule TagStatus Turn"
)


def plain(value):
    if isinstance(value, list):
        return [plain(each) for each in value]
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    return value


@pytest.mark.parametrize("name", NAMES.split())
def test_a_message_keeps_its_fields_constants_and_bytes(samples, name):
    kind = getattr(messages, name)
    stored = json.loads((samples / "messages" / f"{name}.json").read_bytes())
    assert list(kind.get_fields_and_field_types().items()) == list(stored["fields"].items())
    assert {each: getattr(kind, each) for each in stored["constants"]} == stored["constants"]
    decoded = serialization.deserialize_message(bytes.fromhex(stored["cdr"]), kind)
    assert plain(decoded) == stored["values"]
