# A two-joint arm under gravity, wired as ros2_control wires an effort controller.
/**:
  ros__parameters:
    period: 0.02
    horizon: 10
    states: [shoulder, elbow, shoulder_speed, elbow_speed]
    inputs: [shoulder_effort, elbow_effort]
    blocks: [1, 1, 2, 3, 3]
    policy: subdiagonal
    scenarios: 500
    signals:
      shoulder: {topic: joint_states, type: sensor_msgs/msg/JointState,
                 field: "position[shoulder]", weight: 1000.0, reference: 0.5}
      elbow: {topic: joint_states, type: sensor_msgs/msg/JointState,
              field: "position[elbow]", weight: 1000.0, reference: 0.5, max: 0.7}
      shoulder_speed: {topic: joint_states, type: sensor_msgs/msg/JointState,
                       field: "velocity[shoulder]", weight: 1.0}
      elbow_speed: {topic: joint_states, type: sensor_msgs/msg/JointState,
                    field: "velocity[elbow]", weight: 1.0}
      shoulder_effort: {topic: effort_controller/commands, min: -15.0, max: 15.0, safe: 0.0,
                        weight: 0.01, rate_weight: 0.02, dither: 0.5,
                        explore_min: 2.0, explore_max: 7.0}
      elbow_effort: {topic: effort_controller/commands, min: -8.0, max: 8.0, safe: 0.0,
                     weight: 0.01, rate_weight: 0.02, dither: 0.25,
                     explore_min: 0.5, explore_max: 2.5}
    explore: {enabled: true, steps: 400, hold: 2}
