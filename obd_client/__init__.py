"""All that lives in a car: samples, wire messages, cost models, sensors, log readers, the uplink."""
