"""The fields of a Sparkplug B payload that wearline reads. Built at import, so that no generated code is kept."""

from __future__ import annotations

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

# A type that starts with a capital is another message, and one that ends in * is repeated.
_MESSAGES = {
    "Payload": "1 timestamp uint64, 2 metrics Metric*, 3 seq uint64, 4 uuid bytes, 5 body bytes",
    "Metric": """1 name bytes, 2 alias uint64, 3 timestamp uint64, 4 datatype uint32, 6 is_transient bool,
        7 is_null bool, 9 properties PropertySet, 10 int_value uint32, 11 long_value uint64, 12 float_value float,
        13 double_value double, 14 boolean_value bool, 15 string_value bytes, 18 template_value Template""",
    "Template": "2 metrics Metric*, 5 is_definition bool",
    "PropertySet": "1 keys bytes*, 2 values PropertyValue*",
    "PropertyValue": "2 is_null bool, 3 int_value uint32, 4 long_value uint64",
}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, key, kind in map(str.split, fields.split(",")):
            field = message.field.add(name=key, number=int(number))
            field.label = field.LABEL_REPEATED if kind.endswith("*") else field.LABEL_OPTIONAL
            if (kind := kind.rstrip("*")) in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()
