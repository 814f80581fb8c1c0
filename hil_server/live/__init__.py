"""A session in real time: its worker process, the cars that feed it, and the state that viewers see."""
