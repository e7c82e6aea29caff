# The Temperature Control Lab: two heaters (%), and a sensor (°C) on each.
/**:
  ros__parameters:
    period: 10.0
    states: [T1, T2]
    inputs: [Q1, Q2]
    signals:
      T1: {topic: T1, type: sensor_msgs/msg/Temperature, field: temperature,
           reference: 40.0, max: 50.0, trip_max: 65.0}
      T2: {topic: T2, type: sensor_msgs/msg/Temperature, field: temperature,
           reference: 35.0, max: 50.0, trip_max: 65.0}
      Q1: {topic: Q1, type: std_msgs/msg/Float64, min: 0.0, max: 100.0, safe: 0.0}
      Q2: {topic: Q2, type: std_msgs/msg/Float64, min: 0.0, max: 100.0, safe: 0.0}
    tuning: {auto: true}
    explore: {enabled: true}
