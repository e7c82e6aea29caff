# The numerical example of Micheli and Lygeros, exactly. It has no data and no permission to
# explore, so a node started from it alone sends the safe input. sim.yaml closes the loop.
/**:
  ros__parameters:
    period: 0.05
    horizon: 5
    states: [x1, x2]
    inputs: [u]
    signals:
      x1: {weight: 1.0, min: 0.5}
      x2: {weight: 1.0, min: 0.0}
      u: {weight: 0.1, min: -.inf, max: .inf, safe: 0.0}
    risk: {epsilon1: 0.1, epsilon2: 0.3, beta: 1.0e-5}
    slack: {weight: 1.0e+5, shared: true}
    model: {offset: false}
    tracking: {offset_free: false}
    learning: {identification: 50}
