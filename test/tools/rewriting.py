"""Copies of a bag in other shapes."""

from rosbags import rosbag1, rosbag2
from rosbags.convert.converter import generate_message_converter
from rosbags.highlevel import AnyReader

from ptctr_vio.bags.classes import CURRENT, Stores, typestore


def contents(bag):
    """A list of (topic, time, message)."""
    with AnyReader([bag]) as reader:
        store = typestore(CURRENT)
        return [(c.topic, t, store.deserialize_cdr(d, c.msgtype)) for c, t, d in reader.messages()]


def write(path, messages, plugin="MCAP", compression="NONE", release=CURRENT, version=8):
    store, source = typestore(release), typestore(CURRENT)
    is_ros1 = release == Stores.ROS1_NOETIC
    if is_ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=version, storage_plugin=rosbag2.StoragePlugin[plugin])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                cache = {}
                convert = generate_message_converter(
                    source, store, kind, kind, cache, src_is2=True, dst_is2=not is_ros1
                )
                connections[topic] = writer.add_connection(topic, kind, typestore=store), convert
            connection, convert = connections[topic]
            writer.write(connection, time, convert(source.serialize_cdr(message, kind)))
    return path


def renamed(messages, rename):
    """``rename`` gives a topic's new name, or None to drop it."""
    return [(rename(topic), *rest) for topic, *rest in messages if rename(topic)]
