# A differential-drive base that learns how it moves, and then follows the paths on `plan`.
/**:
  ros__parameters:
    period: 0.1
    tuning: {auto: true}
    explore: {enabled: true}
    states: [x, y, yaw]
    inputs: [v, w]
    signals:
      x: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.position.x}
      y: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.position.y}
      yaw: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.orientation.yaw}
      v: {topic: cmd_vel, type: geometry_msgs/msg/Twist, field: linear.x, min: -0.6, max: 0.6}
      w: {topic: cmd_vel, type: geometry_msgs/msg/Twist, field: angular.z, min: -2.0, max: 2.0}
    path: {topic: plan, states: [x, y, yaw], speed: 0.3}
