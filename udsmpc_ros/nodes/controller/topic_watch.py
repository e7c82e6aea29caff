"""Why a topic is silent, or unheard, by its name."""

from rclpy.node import Node
from rclpy.qos import QoSCompatibility, qos_check_compatible

from udsmpc_ros.data.live.routes import Route


def why_silent(node: Node, route: Route) -> str:
    """The cause that the ROS graph shows for a topic that brings nothing."""
    topic = node.resolve_topic_name(route.topic)
    types = {info.topic_type for info in node.get_publishers_info_by_topic(topic)}
    if not types:
        return f"Nobody publishes {topic}."
    if route.type not in types:
        return f"{topic} is published as {min(types)}, and the settings say {route.type}."
    return f"{topic} has a publisher, but is silent."


def why_unheard(node: Node, route: Route) -> list[str]:
    """Who cannot hear a command topic. A recorder that can must not hide a driver that cannot."""
    topic = node.resolve_topic_name(route.topic)
    listeners = node.get_subscriptions_info_by_topic(topic)
    if not listeners:
        return [f"Nobody listens to {topic}."]
    problems = []
    # A publisher's own profile spells "no deadline" otherwise than the graph does.
    ours = [
        info.qos_profile
        for info in node.get_publishers_info_by_topic(topic)
        if (info.node_name, info.node_namespace) == (node.get_name(), node.get_namespace())
    ]
    for listener in listeners:
        if listener.topic_type != route.type:
            problems.append(
                f"{listener.node_name} expects {listener.topic_type} on {topic}, "
                f"and the settings say {route.type}."
            )
        elif ours:
            verdict, why = qos_check_compatible(ours[0], listener.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                problems.append(f"{listener.node_name} cannot hear {topic}: its QoS differs. {why}")
    return problems
