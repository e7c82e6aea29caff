# A differential-drive base. It passes teleop's command on, probes it, and then takes over.
/**:
  ros__parameters:
    period: 0.05
    states: [speed, heading]
    inputs: [drive, turn]
    signals:
      speed: {topic: odom, type: nav_msgs/msg/Odometry, field: twist.twist.linear.x, max: 0.5,
              reference_topic: goal, reference_type: geometry_msgs/msg/Vector3, reference_field: x}
      heading: {topic: odom, type: nav_msgs/msg/Odometry, field: pose.pose.orientation.yaw,
                wrap: true,
                reference_topic: goal, reference_type: geometry_msgs/msg/Vector3, reference_field: z}
      drive: {topic: cmd_vel, type: geometry_msgs/msg/Twist, field: linear.x,
              min: -0.8, max: 0.8, max_rate: 2.0, expires: 0.25, base_topic: teleop}
      turn: {topic: cmd_vel, type: geometry_msgs/msg/Twist, field: angular.z,
             min: -2.0, max: 2.0, max_rate: 5.0, expires: 0.25, base_topic: teleop}
    tuning: {auto: true}
    explore: {enabled: true}
