# A building on a day-ahead tariff: air (°C), heater (kW), and the price of a kW for one period.
/**:
  ros__parameters:
    period: 900.0
    states: [air]
    inputs: [heater]
    measured: [outside]
    signals:
      air: {topic: air, type: sensor_msgs/msg/Temperature, field: temperature,
            min: 20.0, max: 23.5}
      outside: {topic: outside, type: sensor_msgs/msg/Temperature, field: temperature}
      heater: {topic: heater, type: std_msgs/msg/Float64, min: 0.0, max: 15.0, price: 0.05}
    tuning: {auto: true}
