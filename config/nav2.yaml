# A differential drive in the place of Nav2's controller server, behind its collision monitor.
# From Kilted on, both command topics are geometry_msgs/msg/TwistStamped: see docs/nav2.md.
/**:
  ros__parameters:
    period: 0.1
    tuning: {auto: true}
    learning: {file: base.npz}
    states: [x, y, yaw]
    inputs: [v, w]
    signals:
      x: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.position.x}
      y: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.position.y}
      yaw: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.orientation.yaw}
      v: {topic: cmd_vel_smoothed, type: geometry_msgs/msg/Twist, field: linear.x,
          applied_topic: cmd_vel, min: -0.6, max: 0.6}
      w: {topic: cmd_vel_smoothed, type: geometry_msgs/msg/Twist, field: angular.z,
          applied_topic: cmd_vel, min: -2.0, max: 2.0}
    path: {action: follow_path, states: [x, y, yaw], speed: 0.3}
