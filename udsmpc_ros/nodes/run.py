"""The executables `udsmpc_controller` and `udsmpc_simulator`."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

from udsmpc_ros.errors import ConfigError, UdsmpcError, require


def controller() -> int:
    """Run the controller node until a signal."""
    return _main("udsmpc_controller", _control)


def simulator() -> int:
    """Run the simulator node until a signal."""
    return _main("udsmpc_simulator", _simulate)


def _control(arguments: Any) -> None:
    from udsmpc_ros.nodes.controller.node import ControllerNode
    from udsmpc_ros.nodes.spinning import Spinner

    node = ControllerNode(arguments)
    spinner = Spinner(node, node.halt)
    try:
        node.start()
        gc.freeze()  # A full collection would otherwise walk every imported module, mid-step.
        spinner.spin(node.recover)
        node.end_goals()
        spinner.finish()
    finally:
        node.close()
        node.destroy_node()


def _simulate(arguments: Any) -> None:
    from udsmpc_ros.nodes.simulator.node import SimulatorNode
    from udsmpc_ros.nodes.spinning import Spinner

    node = SimulatorNode(arguments)
    Spinner(node, lambda: None).spin()
    node.destroy_node()


def _main(name: str, run: Callable[[Any], None]) -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(f"usage: {name} --ros-args --params-file FILE [-p KEY:=VALUE] [-r FROM:=TO]")
        return 0
    # Until the node spins, nothing has been commanded or saved, so it may end at once.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    try:
        rclpy = require("rclpy", "ros", "Without a sourced ROS 2 install, a node")
        from rclpy.signals import SignalHandlerOptions

        from udsmpc_ros.arrays import one_thread
        from udsmpc_ros.nodes.parameters import Arguments

        arguments = Arguments.split(sys.argv[1:])
        try:
            rclpy.init(args=arguments.for_ros, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise ConfigError(f"ROS refuses the arguments: {error}") from None
        try:
            with one_thread():
                run(arguments)
        finally:
            rclpy.try_shutdown()
    except UdsmpcError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    finally:  # As Python ends it drops its handlers, and a repeated signal would then kill it.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
    return 0


if __name__ == "__main__":
    sys.exit({"controller": controller, "simulator": simulator}[sys.argv.pop(1)]())
