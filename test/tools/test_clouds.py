"""PointCloud2 in any layout."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptctr_vio.bags.classes import BagClasses
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.messages import decode
from ptctr_vio.messages.encode import encode

CODES = {"u1": 2, "i2": 3, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
SEEN = m.Landmarks(5, np.arange(6) + 3, np.arange(6) * (1.5 + 2.25j))


@given(
    order=st.permutations(["id", "u", "v", "score"]),
    integer=st.sampled_from(["u1", "i2", "i4", "u4"]),
    real=st.sampled_from(["f4", "f8"]),
    gap=st.integers(0, 5),
    big_endian=st.booleans(),
    height=st.sampled_from([1, 2]),
)
def test_any_order_padding_and_extra_fields(order, integer, real, gap, big_endian, height):
    classes = BagClasses()
    cloud = encode(classes, SEEN)
    cloud.fields, cloud.is_bigendian = [], big_endian
    cloud.height, cloud.width, cloud.point_step = height, 6 // height, 4 * (8 + gap)
    cloud.row_step = cloud.width * cloud.point_step + gap
    cloud.data = np.full(height * cloud.row_step, 255, np.uint8)
    values = {"id": SEEN.ids, "u": SEEN.pixels.real, "v": SEEN.pixels.imag, "score": np.ones(6)}
    for index, name in enumerate(order):
        field, kind = classes.new("sensor_msgs/msg/PointField"), integer if name == "id" else real
        field.name, field.offset, field.datatype = name, index * (8 + gap), CODES[kind]
        cloud.fields.append(field)
        strides, dtype = (cloud.row_step, cloud.point_step), "<>"[big_endian] + kind
        column = np.ndarray((height, cloud.width), dtype, cloud.data, field.offset, strides)
        column[:] = values[name].reshape(height, -1)
    read = decode.landmarks(cloud)
    assert (read.ids.tolist(), read.pixels.tolist()) == (SEEN.ids.tolist(), SEEN.pixels.tolist())


@pytest.mark.parametrize(
    ("part", "name", "value", "cause"),
    [
        (None, "width", 7, "fewer bytes"),
        (None, "width", 2**31, "more than 10000"),
        (None, "point_step", 0, "outside point_step"),
        (0, "name", "x", "lacks one of the fields"),
        (0, "offset", 19, "outside point_step"),
        (2, "datatype", 7, "id must be an integer"),
        (1, "datatype", 99, "id must be an integer"),
    ],
)
def test_a_malformed_cloud_is_named(part, name, value, cause):
    cloud = encode(BagClasses(), SEEN)
    setattr(cloud if part is None else cloud.fields[part], name, value)
    with pytest.raises(BadMessage, match=cause):
        decode.landmarks(cloud)
