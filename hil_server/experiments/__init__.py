"""The paper's experiments, run in SUMO through the same session as a live drive."""
