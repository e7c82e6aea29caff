"""Running nodes on loopback, for the demo, the examples, the tests and the benchmarks."""
